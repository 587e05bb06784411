from datetime import date, timedelta

import pytest

from repbid.model.contract import Contract
from repbid.model.dayparts import DayParts
from repbid.model.schedule import windows
from repbid.planning.pace_line import elapsed_parts

ZONE = "America/New_York"


@pytest.mark.parametrize("offset", [0, 1, 2, 3, 9, 50, 139, 140])
def test_a_change_of_the_clock_counts_once_at_most(offset):
    """The flight's first Sunday lacks one of its three open hours."""
    days = [date(2026, 3, 5) + timedelta(n) for n in range(141)]
    contract = Contract("c", "news", days[0], days[-1], 1000, dayparts=DayParts.parse("sun 01:00-04:00"))
    hours = [
        sum((end - start) / timedelta(hours=1) for start, end in windows(contract, d, ZONE)) for d in days
    ]
    before, _, after = elapsed_parts([contract], days[offset], ZONE, None)[:, 0] * sum(hours)
    assert (before, after) == pytest.approx((sum(hours[:offset]), sum(hours[: offset + 1])), abs=1)
