"""Day parts and flight times, against the clock read minute by minute."""

import random
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from repbid.errors import InputError
from repbid.model.contract import OPEN_END, Contract
from repbid.model.dayparts import DayParts
from repbid.model.schedule import day_window, hour_lengths, open_hours, windows

ALWAYS = Contract("c", "news", date(2018, 1, 1), OPEN_END, 1)
NAMES = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


@pytest.mark.parametrize(
    ("written", "canonical"),
    [
        ("Mon-Fri 06:00-10:00; Sat 22:00-02:00", "Mon-Fri 06:00-10:00; Sat 22:00-24:00; Sun 00:00-02:00"),
        ("weekdays 6am to 9:30 AM, 5pm – 12am", "Mon-Fri 06:00-09:30, 17:00-24:00"),
        ("Saturday and Sunday", "Sat-Sun 00:00-24:00"),
        ("Fri-Mon: 12:00-23:59", "Mon 12:00-24:00; Fri-Sun 12:00-24:00"),
        ("Tues, Thurs 06:00:00-09:59:59", "Tue 06:00-10:00; Thu 06:00-10:00"),
        ("22:00-02:00", "Mon-Sun 00:00-02:00, 22:00-24:00"),
        ("Mon 06:00-09:00\nMon 08:00-10:00", "Mon 06:00-10:00"),
        ("weekends all day", "Sat-Sun 00:00-24:00"),
        ("daily 00:00-00:00", ""),
    ],
)
def test_spellings(written, canonical):
    parts = DayParts.parse(written)
    assert parts.text == canonical
    assert DayParts.parse(canonical) == parts


@pytest.mark.parametrize(
    "written",
    [
        *("Mon 9-5", "6:00-10:00pm", "Mon 06:00", "25:00-26:00", "06:61-08:00", "06:00-06:00", "13pm-2pm"),
        *(
            "Mon 06:00-10:00 EST",
            "06:00-10:00 Mon",
            "not Mon",
            "T 06:00-10:00",
            "breakfast",
            "1",
            ",",
            "Mon; 06:00-10:00",
        ),
    ],
)
def test_a_doubtful_day_part_is_refused(written):
    with pytest.raises(InputError, match="rite"):
        DayParts.parse(written)


def test_vienna_has_a_day_of_23_hours_and_one_of_25():
    night = replace(ALWAYS, dayparts=DayParts.parse("02:00-02:30"))
    spring, autumn = date(2026, 3, 29), date(2026, 10, 25)
    assert hour_lengths(spring, "Europe/Vienna").tolist() == [1, 1, 0, *[1] * 21]
    assert hour_lengths(autumn, "Europe/Vienna").tolist() == [1, 1, 2, *[1] * 21]
    assert windows(night, spring, "Europe/Vienna") == ()
    spans = [f"{start:%H:%M}-{end:%H:%M}" for start, end in windows(night, autumn, "Europe/Vienna")]
    assert spans == ["00:00-00:30", "01:00-01:30"]
    assert open_hours(night, autumn, "Europe/Vienna")[2] == 0.5
    assert open_hours(night, autumn, "Europe/Vienna", since=datetime(2026, 10, 25, 1, tzinfo=UTC))[2] == 0.25
    assert windows(ALWAYS, autumn, "Europe/Vienna") == (day_window(autumn, "Europe/Vienna"),)


def test_a_paused_contract_and_a_day_outside_the_flight_have_no_window():
    assert windows(replace(ALWAYS, status="paused"), date(2026, 6, 15), UTC) == ()
    assert not open_hours(ALWAYS, date(2017, 12, 31), UTC).any()


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("Asia/Kathmandu", "2026-06-15"),
        ("America/New_York", "2026-03-08"),
        ("America/New_York", "2026-11-01"),
        ("America/Havana", "2026-03-08"),  # The day starts at 01:00.
        ("America/Havana", "2026-11-01"),  # Midnight comes twice.
        ("America/Sao_Paulo", "2018-02-17"),  # 23:00 comes twice.
        ("America/Nuuk", "2025-03-29"),  # The day ends at 23:00.
        ("Australia/Lord_Howe", "2026-04-05"),  # The clock moves by half an hour.
    ],
)
def test_windows_and_hours_agree_with_the_clock(name, day):
    rng, zone, day = random.Random(1), ZoneInfo(name), date.fromisoformat(day)
    around = (datetime.combine(day, time(), UTC) + timedelta(minutes=m) for m in range(-900, 2400, 5))
    instants = [instant for instant in around if instant.astimezone(zone).date() == day]
    clocks = [instant.astimezone(zone) for instant in instants]
    hours = [clock.hour for clock in clocks]
    assert hour_lengths(day, zone) == pytest.approx(np.bincount(hours, minlength=24) / 12)
    for _ in range(20):
        parts = [((day.weekday() - rng.randrange(2)) % 7, *rng.sample(range(0, 1440, 15), 2)) for _ in "ab"]
        text = ";".join(f"{NAMES[d]} {a // 60}:{a % 60:02}-{b // 60}:{b % 60:02}" for d, a, b in parts)
        start, end = sorted(rng.sample(instants, 2)) if rng.random() < 0.5 else (None, None)
        contract = replace(ALWAYS, dayparts=DayParts.parse(text), start_time=start, end_time=end)
        minutes = [clock.weekday() * 1440 + clock.hour * 60 + clock.minute for clock in clocks]
        expected = [
            any((minute - d * 1440 - a) % 10080 < (b - a) % 1440 for d, a, b in parts)
            and (start is None or start <= instant < end)
            for instant, minute in zip(instants, minutes, strict=True)
        ]
        spans = windows(contract, day, zone)
        assert [any(a <= instant < b for a, b in spans) for instant in instants] == expected
        open_time = open_hours(contract, day, zone) * hour_lengths(day, zone)
        assert open_time == pytest.approx(np.bincount(hours, expected, 24) / 12)
