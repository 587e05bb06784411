"""What a replan learns from today's logs."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from repbid.forecast import update_forecast
from repbid.forecast.hours.swings import Swings
from repbid.model.histogram import NO_CONTRACT, Cells, HourlyCounts
from repbid.planning import PublisherInputs
from tests.forecast.hours import HOUR, SPREAD, WAVE, at, forecast, logs, mean_log, month
from tests.planning.books import DAY, settings


def world(until, traffic=1.0, level=0.0, spread=SPREAD):
    """Two steady segments, with today's logs up to the hour ``until``."""
    auctions, levels = month(1000 * WAVE, 1000 * WAVE, days=29), np.zeros((29, 2, 24))
    auctions[-1] *= traffic * (until - HOUR).clip(0, 1)
    levels[-1] = level
    return logs(auctions, levels, spread=spread)


def left(hour):
    return 1000 * WAVE @ (HOUR + 1 - hour).clip(0, 1)


@pytest.mark.parametrize("until", [14.5, 14, 13.3, 9, 0])
def test_hours_that_have_not_arrived_are_not_a_drop(until):
    found = forecast(world(until), 14.5)
    assert found.supply[:2, 0] == pytest.approx([left(14.5)] * 2, rel=0.01)
    assert found.hourly_supply().sum(1) == pytest.approx(found.supply[:, 0])
    assert found.whole_day[:2] == pytest.approx([24_000] * 2, rel=0.01)
    assert (found.hours_past, found.hours_logged) == pytest.approx((14.5, until), abs=0.01)
    assert any("late" in warning for warning in found.warnings) == (until == 9)


def test_a_hole_in_todays_logs_is_not_a_drop():
    found = forecast(world(14, np.where((HOUR >= 9) & (HOUR < 13), 0.05, 1)), 14)
    assert found.supply[0, 0] == pytest.approx(left(14), rel=0.01)


@pytest.mark.parametrize("factor", [0.5, 0.8, 2])
@pytest.mark.parametrize("since", [0, 11])
def test_a_drop_or_a_surge_is_followed_within_hours(factor, since):
    found = forecast(world(14, np.where(since <= HOUR, factor, 1)), 14)
    # A step is expected to fade by a tenth or so before the day ends.
    assert np.log(found.supply[0, 0] / left(14)) == pytest.approx(np.log(factor), rel=0.2)
    assert found.supply[0, 1] == pytest.approx(24_000, rel=0.1)


def test_one_segment_can_drop_alone():
    found = forecast(world(14, np.array([[0.4], [1.0]])), 14)
    assert found.supply[:2, 0] / left(14) == pytest.approx([0.4, 1], rel=0.1)


@pytest.mark.parametrize("spread", [SPREAD, np.zeros(1)], ids=["log-normal", "one price"])
def test_todays_prices_are_learnt(spread):
    found = forecast(world(14, level=0.5, spread=spread), 14)
    assert mean_log(found.prices, found.probability)[:2] == pytest.approx([0.5, 0.5], abs=0.06)
    assert mean_log(found.prices, found.period([1, 2]).probability)[0] == pytest.approx(0, abs=0.1)
    assert found.probability.sum(1) == pytest.approx(1)


def test_one_segments_prices_can_rise_alone():
    found = forecast(world(14, level=np.array([[0.4], [0]])), 14)
    assert mean_log(found.prices, found.probability)[:2] == pytest.approx([0.4, 0], abs=0.08)


def test_wins_that_hide_cheap_prices_are_not_a_rise():
    cells = world(14)
    today = cells.day == cells.day.max()
    hidden, hourly = today & (cells.low < 1), cells.hourly
    now = hourly.day == cells.day.max()
    dear = SPREAD[SPREAD > 0].sum() / len(SPREAD)
    hourly = replace(
        hourly,
        priced=np.where(now, 0.5, 1) * hourly.priced,
        log_price=np.where(now, dear, 0) * hourly.auctions,
    )
    cells = replace(
        cells, low=np.where(hidden, 0, cells.low), high=np.where(hidden, 1, cells.high), hourly=hourly
    )
    found = forecast(cells, 14)
    assert mean_log(found.prices, found.probability)[0] == pytest.approx(0, abs=0.01)


def test_an_update_starts_from_the_fit_and_never_looks_past_as_of():
    inputs = PublisherInputs("news", world(24, np.where(HOUR < 14, 1, 3)), as_of=at(14))
    again = update_forecast(forecast(inputs.cells, 20), inputs, settings())
    assert again.supply == pytest.approx(forecast(world(14), 14).supply)
    assert update_forecast(again, replace(inputs, as_of=None), settings()).supply[0, 0] == pytest.approx(
        24_000
    )


def test_without_times_the_rest_of_the_day_is_its_part_of_the_hours():
    found = forecast(replace(world(18), hourly=HourlyCounts.empty()), 18)
    assert found.supply[0, 0] == pytest.approx(6000)
    assert any("no times of day" in warning for warning in found.warnings)


def test_the_prediction_of_a_usual_day_is_calibrated():
    rng, swings, seen = np.random.default_rng(0), Swings.usual(0.12), HOUR < 12
    covariance = 0.1**2 + swings.covariance
    days = rng.multivariate_normal(np.zeros(24), covariance, 300)
    outlooks = [swings.predict(day, np.zeros(24), seen, 0.1**2, 1.0 * ~seen) for day in days]
    misses = np.array([(day - o.hours)[~seen].mean() for day, o in zip(days, outlooks, strict=True)])
    best = covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], days[:, seen].T)
    assert misses.std() < 1.1 * (days.T - best)[~seen].mean(0).std()
    # The chance of a step still to come makes the stated error somewhat wider than a usual day's.
    assert 0.6 < np.std(misses / np.sqrt([o.variance for o in outlooks])) < 1.05


PRICE = st.sampled_from(
    [(0, 0), (1e-4, 1e-4), (1, 1), (2, 2), (1e4, 1e4), (0, 1.5), (1, np.inf), (0, np.inf)]
)
HOURS = st.sampled_from([0, 1, 2, 11, 23])
ROW = st.tuples(st.integers(-6, 0), st.integers(0, 2), HOURS, PRICE, st.sampled_from([1e-3, 1, 50, 1e9]))


@pytest.mark.filterwarnings("error")
@hypothesis_settings(max_examples=100)
@given(st.lists(ROW, min_size=1, max_size=40), st.sampled_from([0, 1.5, 12, 23.99]))
def test_any_logs_give_a_sound_forecast(rows, hour):
    offset, segment, clock, bounds, weight = map(np.array, zip(*rows, strict=True))
    day, (low, high) = DAY.toordinal() + offset, bounds.T.astype(float)
    keys, entry = np.unique([day, segment, clock], axis=1, return_inverse=True)
    priced = weight * ((low == high) & (low > 0))
    sums = (np.bincount(entry, part) for part in (weight, priced, priced * np.log(low + (low == 0))))
    masks = {int(d): int((1 << np.unique(clock[day == d])).sum()) for d in day}
    columns = day, segment, np.full(len(day), NO_CONTRACT), low, high, weight.astype(float)
    found = forecast(Cells(("s=a", "s=b", "s=c"), (), *columns, masks, HourlyCounts(*keys, *sums)), hour)

    assert (np.diff(found.prices) > 0).all()
    for period in (found.period([0]), found.period(range(7)), found.period([0, 3], HOUR < 2)):
        assert (np.isfinite(period.supply) & (period.supply >= 0)).all()
        assert (period.probability >= 0).all()
        assert period.probability.sum(1) == pytest.approx(1, abs=1e-9)
    mix, by_day = np.eye(len(found.segments)), found.supply
    assert np.isfinite([found.volume_risk.error(mix, by_day), found.price_risk.error(mix, by_day)]).all()
    assert 0 <= found.hours_logged <= found.hours_past + 1e-9
