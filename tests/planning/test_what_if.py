from datetime import date, timedelta

import numpy as np
import pytest

from repbid import InputError
from repbid.contracts import parse_contracts
from repbid.model.histogram import NO_CONTRACT, Cells
from repbid.planning import PublisherInputs
from repbid.planning.what_if import assess
from repbid.settings import Settings

DAY = date(2026, 6, 1)
SETTINGS = Settings(
    logs={"path": "logs", "segment_by": ["region"]}, contracts={"path": "contracts"}, output={"path": "out"}
)


def contract(name, impressions, first=0, days=10, **columns):
    flight = {"start_date": DAY + timedelta(first), "end_date": DAY + timedelta(first + days - 1)}
    row = {"contract_id": name, "publisher": "news", "impressions": impressions, **flight, **columns}
    return parse_contracts([row], ["region"], name="test")[0]


def book(*contracts):
    """Each day, each of two regions has 250 auctions at each of the prices 1, 2, 3 and 4."""
    day, segment, price = (grid.ravel() for grid in np.mgrid[DAY.toordinal() - 28 : DAY.toordinal(), :2, 1:5])
    prices, hours = price.astype(float), dict.fromkeys(set(day.tolist()), 2**24 - 1)
    arrays = day, segment, np.full(len(day), NO_CONTRACT), prices, prices, np.full(len(day), 250.0)
    return PublisherInputs("news", Cells(("region=CA", "region=NY"), (), *arrays, hours), contracts)


@pytest.mark.parametrize("first", [0, 40])
def test_a_small_contract_fits_at_the_market_price(first):
    found = assess(book(contract("old", 2000)), DAY, SETTINGS, contract("new", 4000, first))
    assert (found.fits, found.shortfall, len(found.displaced)) == (True, 0, 0)
    assert (found.expected_cpm, found.spot_cost) == pytest.approx((2.5, 10.0))
    assert str(found).startswith("new fits")


def test_the_frontier_runs_from_the_cheapest_auctions_to_the_market_mix():
    frontier = assess(book(), DAY, SETTINGS, contract("new", 4000, target_cpm=2)).frontier
    ends = frontier.iloc[[0, -1]]
    assert ends["expected_cpm"].tolist() == pytest.approx([1, 2.5], rel=1e-4)
    assert ends["spot_revenue"].tolist() == pytest.approx([50 - 4, 50 - 10], rel=1e-4)
    # All from a quarter of the supply is a chi-squared divergence of 3.
    assert ends["distance"].tolist() == pytest.approx([1.5, 0], abs=1e-3)
    assert frontier["spot_revenue"].is_monotonic_decreasing
    assert frontier["distance"].is_monotonic_decreasing


def test_priority_decides_who_gives_way():
    sold = book(
        contract("old", 8000, targeting="region=CA", priority=5), contract("far", 900, targeting="region=NY")
    )
    last = assess(sold, DAY, SETTINGS, contract("new", 5000, targeting="region=CA", priority=9))
    assert (last.fits, last.shortfall) == (False, pytest.approx(3000))
    assert not last.displaced["impressions_lost"].any()

    first = assess(sold, DAY, SETTINGS, contract("new", 5000, targeting="region=CA", priority=1))
    assert (first.fits, first.shortfall) == (False, 0)
    assert first.displaced[["contract_id", "impressions_lost"]].values.tolist() == [["old", 3000]]
    assert "takes 3,000 from old" in first.summary


def test_two_contracts_that_want_the_same_cheap_auctions_both_pay_more():
    found = assess(
        book(contract("old", 5000, target_cpm=1)), DAY, SETTINGS, contract("new", 5000, target_cpm=1)
    )
    assert (found.fits, found.effective_target_cpm) == (True, pytest.approx(1.5, rel=1e-3))
    assert found.displaced["target_cpm_after"].tolist() == pytest.approx([1.5], rel=1e-3)
    assert "cannot be met" in found.summary
    assert "raises the target of old" in found.summary


def test_targeting_that_matches_nothing_names_the_nearest_value():
    found = assess(book(), DAY, SETTINGS, contract("new", 10, targeting="region=ca"))
    assert (found.fits, found.shortfall) == (False, 10)
    assert "CA" in found.summary


def test_a_day_part_is_assessed_on_its_own_hours_and_a_paused_rival_takes_nothing():
    held = contract("held", 20_000, status="paused", priority=1)
    found = assess(book(held), DAY, SETTINGS, contract("new", 6000, dayparts="06:00-12:00", status="draft"))
    assert (found.fits, found.shortfall, len(found.displaced)) == (False, pytest.approx(1000), 0)
    evening = contract("evening", 5000, dayparts="18:00-24:00")
    assert assess(book(evening), DAY, SETTINGS, contract("new", 5000, dayparts="06:00-12:00")).fits


def test_a_share_of_voice_with_no_end_is_assessed_for_four_weeks():
    proposal = contract("new", "50%", end_date=None, priority=1, rate_cpm=10)
    found = assess(book(contract("old", 12_000, priority=2)), DAY, SETTINGS, proposal)
    assert found.displaced["impressions_lost"].tolist() == [2000]
    assert "28,000 impressions" in found.summary
    assert "earns 280.00" in found.summary


@pytest.mark.parametrize(("goal", "missed"), [(100_000, 59_000), (41_000, 0)])
def test_a_goal_with_no_end_takes_only_what_the_others_leave(goal, missed):
    found = assess(book(contract("old", 15_000)), DAY, SETTINGS, contract("new", goal, end_date="Unlimited"))
    assert (found.fits, found.shortfall) == (not missed, pytest.approx(missed))
    assert not found.displaced["impressions_lost"].any()


def test_a_share_of_no_traffic_does_not_fit():
    assert not assess(book(), DAY, SETTINGS, contract("new", "50%", targeting="region=TX")).fits


@pytest.mark.parametrize(
    ("proposal", "field"),
    [
        (contract("old", 10), "contract_id"),
        (contract("new", 10, first=-1), "start_date"),
        (contract("new", 10, days=900), "end_date"),
    ],
)
def test_proposals_that_cannot_be_assessed(proposal, field):
    with pytest.raises(InputError, match=field):
        assess(book(contract("old", 10)), DAY, SETTINGS, proposal)
