from datetime import UTC, date, datetime, timedelta

import pytest

from repbid import InputError
from repbid.job.dates import parse_as_of, parse_day
from tests.planning.books import settings

NEW_YORK = settings().model_copy(update={"timezone": "America/New_York"})
DAY = date(2026, 11, 1)  # The clocks go back at 02:00.


@pytest.mark.parametrize(
    ("given", "utc"),
    [
        ("2026-11-01T14:00", "2026-11-01T19:00"),
        ("2026-11-01 00:00", "2026-11-01T04:00"),
        ("2026-11-01T01:30-05:00", "2026-11-01T06:30"),
        ("2026-11-02T04:59Z", "2026-11-02T04:59"),
        (datetime(2026, 11, 1, 14), "2026-11-01T19:00"),
    ],
)
def test_as_of_is_an_instant_within_the_local_day(given, utc):
    assert parse_as_of(given, DAY, NEW_YORK) == datetime.fromisoformat(utc).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("2026-11-01T01:30", "skip or repeat"),
        ("2026-11-01T03:00Z", "not within the date"),
        ("2026-11-02T00:00", "not within the date"),
        ("2026-11-01", "Write it as"),
        ("14:00", "Write it as"),
        (DAY, "Write it as"),
    ],
)
def test_a_doubtful_as_of_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        parse_as_of(given, DAY, NEW_YORK)


def test_now():
    instant = parse_as_of("now", parse_day("today", NEW_YORK), NEW_YORK)
    assert abs(instant - datetime.now(UTC)) < timedelta(minutes=10)
