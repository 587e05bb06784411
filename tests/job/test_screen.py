from datetime import UTC, datetime

from repbid.job.inputs import Inputs
from repbid.job.screen import Screen
from repbid.store.history import Standing
from tests.planning.books import DAY, book, contract, settings


def screened(odd_target):
    """A publisher whose typical bid is 4.5 CPM, with two sound targets and one more."""
    publisher = book(contract("a", 10, 4.0), contract("b", 10, 5.0), contract("odd", 10, odd_target))
    screen = Screen(Inputs(settings(), publisher.contracts, None, None), DAY, Standing(set(), {}))
    return screen, list(screen.fit_to_plan([publisher]))


def test_sound_targets_pass_in_silence():
    screen, passed = screened(30.0)
    assert (len(passed), screen.refused, screen.warnings) == (1, {}, [])
    assert screen.latest_log_time == datetime(2026, 6, 14, 23, tzinfo=UTC)


def test_one_target_in_micros_fails_its_publisher():
    screen, passed = screened(2_000_000)
    assert passed == []
    assert "target_cpm of odd" in screen.refused["news"]


def test_one_target_far_from_the_market_is_named():
    for target, side in ((0.004, "below"), (999, "above")):
        screen, passed = screened(target)
        (warning,) = screen.warnings
        assert len(passed) == 1
        assert f"target_cpm of odd is over 50 times {side}" in warning


def test_bounds_in_the_wrong_unit_are_caught_where_no_price_is_exact():
    publisher = book(contract("a", 10, 4.0), rows=[(-1, "a", None, 4000.0, float("inf"), 100)])
    screen = Screen(Inputs(settings(), publisher.contracts, None, None), DAY, Standing(set(), {}))
    assert list(screen.fit_to_plan([publisher])) == []
    assert "1,000 times higher" in screen.refused["news"]
