"""Delivery within the day, late hours, edits and pauses, and what is learnt from earlier plans."""

from dataclasses import replace

import numpy as np
import pytest

from repbid.contracts import Delivery
from repbid.forecast import fit_forecast, update_forecast
from repbid.model.contract import OPEN_END
from repbid.model.dayparts import DayParts
from repbid.model.inputs import Ask, PlanRecord, history_start
from repbid.planning import PublisherInputs, plan_publisher
from repbid.planning.records import with_plan
from repbid.planning.to_date import delivery_to_date
from tests.forecast.hours import at, logs, month
from tests.planning.books import DAY, book, by, contract, on, settings, steady

WINS = {"contract": "line_item"}
FLIGHT = contract("c", 24_000, first=-5, last=4)


def traffic(until=0, *, days=None, wins=0.0):
    """1,000 auctions an hour, up to ``until`` hours into the planned day. ``c`` wins ``wins`` of them."""
    auctions = month(np.full(24, 1000), days=29) * (until + 24 * 28 - np.arange(29 * 24)).clip(0, 1).reshape(
        29, 1, 24
    )
    for offset, factor in (days or {}).items():
        auctions[28 + offset] *= factor
    cells = logs(auctions, spread=np.linspace(-1, 1, 10))
    won = cells.low <= np.exp(-1 + 2 * (10 * wins - 0.5) / 9)
    return replace(cells, contracts=("c",), contract=np.where(won, 0, cells.contract))


def to_date(cells, flight=FLIGHT, rows=None, records=(), hour=None, columns=WINS, **plan):
    """``rows`` are (offset, impressions[, hour]) of a delivery table."""
    if rows is not None:
        rows = tuple(
            Delivery("news", "c", on(k), n, None, *(at(24 * k + h) for h in when)) for k, n, *when in rows
        )
    inputs = PublisherInputs("news", cells, (flight,), rows, None, hour and at(hour), tuple(records))
    chosen = settings(columns, **plan)
    forecast = update_forecast(fit_forecast(inputs, DAY, chosen), inputs, chosen)
    return delivery_to_date(inputs, inputs.contracts, forecast, chosen)


def asked(offsets, share=0.1, cap=4000, flight=FLIGHT):
    asks = (Ask(0, share, cap),)
    return [
        PlanRecord("c", on(k), flight.end_date, flight.impressions, 0, 24_000 * share, asks) for k in offsets
    ]


PAST = [(k, 2400) for k in range(-5, 0)]


@pytest.mark.parametrize(
    "today", [[(0, 1200)], [(0, 500, 3), (0, 700, 11), (0, 900, 12)]], ids=["count", "times"]
)
def test_todays_delivery_is_kept_apart_from_what_was_owed_at_midnight(today):
    found = to_date(traffic(), rows=PAST + today, records=asked([0]), hour=12)
    assert (found.delivered_before, found.today) == (12_000, 1200)
    assert (found.owed_at_day_start, found.owed) == (12_000, 10_800)
    assert to_date(traffic(), rows=PAST + today).delivered == 12_000


@pytest.mark.parametrize("until", [12, 9.5, 0])
def test_wins_in_hours_whose_logs_lag_are_estimated_from_the_plan(until):
    found = to_date(traffic(until, wins=0.1), records=asked(range(-5, 1)), hour=12)
    assert (found.delivered_before, found.today) == pytest.approx((12_000, 1200), abs=2)
    assert found.win_ratio_today == 1


def test_an_estimate_stays_within_the_cap_and_never_ends_a_flight():
    cells = traffic(wins=0.1)
    assert to_date(cells, records=asked([0], cap=700), hour=12).today == 700
    assert to_date(cells, replace(FLIGHT, impressions=12_400), records=asked([0]), hour=12).owed == 200


def test_a_table_is_late_by_an_hour_but_silent_for_longer():
    assert to_date(
        traffic(), rows=[*PAST, (0, 1100, 10)], records=asked([0]), hour=12
    ).today == pytest.approx(1200, abs=1)
    assert to_date(traffic(), rows=[*PAST, (0, 400, 3)], records=asked([0]), hour=12).today == 400
    daily = to_date(traffic(), rows=PAST, records=asked([0]), hour=12)
    assert daily.today == pytest.approx(1200, abs=1)
    assert "Add today's counts" in daily.warnings[0]


@pytest.mark.parametrize("late", [6, 3, 1])
def test_a_partly_late_day_does_not_change_what_is_owed(late):
    flight = contract("c", 7200, first=-2)
    found = to_date(traffic(-late, wins=0.1), flight, lag_days=1)
    assert found.owed == 2400
    assert [f"the last {late} h of 2026-06-14" in warning for warning in found.warnings] == [True]
    rows = [(k, 100, hour) for k in (-2, -1) for hour in range(24 - late * (k == -1))]
    assert to_date(traffic(), flight, rows, lag_days=1).owed == 2400
    assert to_date(traffic(-late, wins=0.1), flight).owed == 2400 + 100 * late


def test_late_hours_add_nothing_to_a_contract_that_was_closed_or_capped():
    cells, flight = traffic(-6, wins=0.1), contract("c", 7200, first=-2)
    mornings = replace(flight, dayparts=DayParts.parse("Mon-Sun 06:00-12:00"))
    assert to_date(cells, mornings, lag_days=1).owed == 3000
    assert to_date(cells, flight, records=asked([-1], cap=1800), lag_days=1).owed == 3000


def assumed_run(terms_on, days):
    """Plan each day under assumed delivery, and return the rows of the last."""
    inputs, records = book(rows=steady(days=range(-40, 30)), delivery=None), ()
    for k in days:
        plan = plan_publisher(
            replace(inputs, contracts=terms_on(k), earlier_plans=records), on(k), settings()
        )
        records = with_plan(records, plan.plans, on(k))
    return by(plan.plans)


@pytest.mark.parametrize("days", [range(-7, 1), [-7, -4, 0]], ids=["daily", "with gaps"])
def test_an_edit_does_not_rewrite_assumed_delivery(days):
    edits = {"raised": (20_000, 2), "extended": (10_000, 12), "lowered": (5_000, 2)}

    def terms(k):
        now = edits if k == 0 else dict.fromkeys(edits, (10_000, 2))
        return tuple(contract(name, goal, first=-7, last=last) for name, (goal, last) in now.items())

    rows = assumed_run(terms, days)
    assert [row["delivered_impressions"] for row in rows.values()] == pytest.approx([7000] * 3, abs=2)
    assert rows["lowered"]["status"] == "finished"


def test_an_edit_is_remembered_after_its_plans_are_forgotten():
    rows = assumed_run(
        lambda k: (contract("c", 20_000 if k < 0 else 50_000, first=-5, last=14),), range(-1, 14)
    )
    assert rows["c"]["delivered_impressions"] == pytest.approx(5000 + 13 * 3000, abs=15)


def test_a_paused_contract_keeps_its_delivery_and_is_assumed_to_add_none():
    paused = [PlanRecord("c", on(k), FLIGHT.end_date, 24_000, 4800, 0, active=False) for k in (-3, -2)]
    for flight in (FLIGHT, replace(FLIGHT, status="paused")):
        assert to_date(traffic(), flight, records=paused, columns=None).delivered == 4800
    assert to_date(traffic(), replace(FLIGHT, status="draft"), columns=None).delivered == 0
    held = to_date(traffic(), replace(FLIGHT, status="paused"), PAST[:2], lag_days=2)
    assert (held.delivered, held.warnings) == (4800, ())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pacing", ["even", "front_loaded", "asap"])
@pytest.mark.parametrize("hour", [None, 12])
def test_nothing_is_assumed_between_the_end_of_a_flight_and_its_extension(pacing, hour):
    last_plan = PlanRecord("c", on(-4), on(-4), 24_000, 2400, 2400, (Ask(0, 0.1, 4000),))
    found = to_date(traffic(), replace(FLIGHT, pacing=pacing), records=[last_plan], hour=hour, columns=None)
    assert found.delivered == 4800


def test_no_rows_are_awaited_between_the_end_of_a_flight_and_its_extension():
    records = asked([-5, -4], flight=replace(FLIGHT, end_date=on(-4)))
    found = to_date(traffic(), rows=PAST[:2], records=records, lag_days=2)
    assert (found.delivered, found.warnings) == (4800, ())


def test_assumed_delivery_follows_day_parts_and_the_hours_of_today():
    weekdays = replace(contract("c", 7000, first=-4, last=4), dayparts=DayParts.parse("Mon-Fri 08:00-16:00"))
    assert to_date(traffic(), weekdays, columns=None).delivered == 2000
    found = to_date(traffic(12), weekdays, records=asked([0], 0.125, 1000, weekdays), hour=12, columns=None)
    assert (found.delivered_before, found.today) == (2000, 500)


def test_a_share_of_voice_reads_no_more_logs_and_goes_on_from_its_count():
    voice = replace(contract("c", 0, first=-900), end_date=OPEN_END, share=0.1)
    assert history_start(settings(WINS), [voice], DAY) == on(-28)
    record = PlanRecord("c", on(-2), OPEN_END, 0, 1e6, 2400)
    found = to_date(traffic(wins=0.1), voice, records=[record])
    assert (found.delivered, found.owed) == pytest.approx((1e6 + 4800, 0))
    assert to_date(traffic(), voice, records=[record], columns=None).delivered == 1e6 + 4800


def test_no_warning_blames_a_day_on_which_the_plan_asked_for_nothing():
    idle = asked(range(-5, 0), share=0)
    assert to_date(traffic(), records=idle).warnings == ()
    assert to_date(traffic(), rows=[], records=idle).warnings == ()
    assert to_date(traffic(), replace(FLIGHT, dayparts=DayParts.parse("Mon 00:00-24:00"))).warnings == ()
    assert "no wins for c" in to_date(traffic(), records=asked(range(-5, 0))).warnings[0]


@pytest.mark.parametrize("days", [1, 5])
def test_lost_wins_are_learnt(days):
    found = to_date(traffic(), rows=[(k, 1680) for k in range(-days, 0)], records=asked(range(-days, 0)))
    assert found.win_ratio == pytest.approx(0.7, abs=0.02)
    assert 0 < found.win_ratio_error < 0.1


@pytest.mark.parametrize(
    ("days", "rows", "cap"),
    [
        ({}, [(k, 1680) for k in range(-5, 0)], 1680),
        ({-2: 0.7, -1: 0.7}, [*PAST[:3], (-2, 1680), (-1, 1680)], 4000),
        ({}, [*PAST[:3], (-2, 700), (-1, 2400)], 4000),
        ({}, [(k, 0) for k in range(-5, 0)], 4000),
    ],
    ids=["stopped by the cap", "less traffic than forecast", "one outage", "never served"],
)
def test_the_win_ratio_is_not_fooled(days, rows, cap):
    assert to_date(traffic(days=days), rows=rows, records=asked(range(-5, 0), cap=cap)).win_ratio == 1


def test_the_win_ratio_is_not_fooled_by_a_surge_where_the_contract_hardly_bids():
    auctions = month(np.full(24, 800), np.full(24, 200))
    auctions[-1, 1] *= 2.5
    assert to_date(logs(auctions), rows=[(-1, 2400)], records=asked([-1])).win_ratio == 1


def test_each_replan_is_judged_on_its_own_hours():
    record = asked([-1])[0]._replace(asks=(Ask(0, 0.3, 9000), Ask(6, 0.1, 9000), Ask(18.5, 0, 9000)))
    found = to_date(traffic(), rows=[(-1, 0.6 * (1800 + 1250))], records=[record])
    assert found.win_ratio == pytest.approx(0.6, abs=0.02)


def test_counts_without_fresh_logs_correct_today_alone():
    arguments = {"rows": [*PAST, (0, 600)], "records": asked(range(-5, 1)), "hour": 12}
    blind = to_date(traffic(), **arguments)
    assert blind.win_ratio == 1
    assert 0.5 < blind.win_ratio_today < 0.65
    assert to_date(traffic(12, days={0: 0.5}), **arguments).win_ratio_today == 1


def test_a_replan_keeps_the_days_earlier_asks_and_a_rerun_replaces_its_own():
    inputs, records = PublisherInputs("news", traffic(24), (FLIGHT,), ()), ()
    for hour in (None, 6, 12, 12):
        plan = plan_publisher(
            replace(inputs, as_of=hour and at(hour), earlier_plans=records), DAY, settings()
        )
        records = with_plan(records, plan.plans, DAY)
    assert [[ask.from_hour for ask in record.asks] for record in records] == [[0, 6, 12]]
