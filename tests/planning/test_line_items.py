"""Statuses, times, day parts, shares of voice, pacing and rates, from the contract to the served bids."""

from dataclasses import replace
from datetime import date
from zoneinfo import ZoneInfo

import pytest

from repbid.contracts import parse_contracts
from repbid.model.contract import OPEN_END
from repbid.planning import plan_publisher
from repbid.planning.day import plan_day
from tests.planning.books import DAY, EXACT, book, by, hourly_book, on, planned, served, settings, steady


def item(name, goal, dayparts="", *, zone="UTC", first=0, last=0, **columns):
    row = {"contract_id": name, "publisher": "news", "impressions": goal, "dayparts": dayparts}
    row |= {"start_date": on(first), "end_date": on(last), **columns}
    return parse_contracts([row], ["region"], name="test", timezone=zone)[0]


def test_only_active_contracts_take_traffic_and_the_others_keep_their_delivery():
    held = item("held", 50_000, first=-2, last=9, priority=6, status="Paused", rate_cpm=10)
    plan = planned(
        book(
            item("live", 40_000, last=9, priority=8, status="Delivering"),
            held,
            item("unsigned", 10_000, last=9, priority=6, status="Draft", rate_cpm=10),
            item("dropped", 10_000, last=9, priority=6, status="Cancelled"),
            rows=steady("a", volume=lambda k: 5_000),
            delivery=[("held", -2, 7_000), ("held", -1, 0)],
        ),
        **EXACT,
    )
    rows = by(plan.plans)
    assert {name: (row["status"], round(row["expected_impressions"])) for name, row in rows.items()} == {
        "live": ("ok", 4_000),
        "held": ("paused", 0),
        "unsigned": ("draft", 0),
        "dropped": ("canceled", 0),
    }
    assert (rows["held"]["delivered_impressions"], rows["held"]["revenue_at_risk"]) == (7_000, 430)
    assert (rows["unsigned"]["revenue_at_risk"], rows["held"]["finish_chance"]) == (0, None)
    assert set(by(plan.bid_tables)) == {"live"}

    resumed = book(replace(held, status="active"), delivery=[("held", -2, 7_000)])
    assert by(planned(resumed, **EXACT).plans)["held"]["demand"] == pytest.approx(4_300)


def test_a_day_part_counts_only_the_supply_and_prices_of_its_hours():
    busy_and_dear_evenings = hourly_book(
        item("night", 1_000, "00:00-06:00"),
        item("evening", 7_000, "18:00-24:00"),
        volume=lambda day, hour: 1_000 if hour >= 18 else 100,
        price=lambda day, hour: 2.0 if hour >= 18 else 1.0,
    )
    rows = by(planned(busy_and_dear_evenings, **EXACT).plans)
    assert [rows[name]["status"] for name in ("night", "evening")] == ["short", "short"]
    assert rows["night"]["expected_impressions"] == pytest.approx(600, rel=0.03)
    assert rows["evening"]["expected_impressions"] == pytest.approx(6_000, rel=0.03)
    assert rows["evening"]["market_cpm"] > 1.6 * rows["night"]["market_cpm"]


def test_a_day_part_fills_and_its_rival_is_not_distorted():
    inputs = hourly_book(item("morning", 5_400, "06:00-12:00"), item("all_day", 12_000, target_cpm=5))
    plan = planned(inputs, **EXACT)
    known = [row for row in plan.bid_tables.to_pylist() if row["segment"] != "*"]
    assert {(row["contract_id"], tuple(row["minutes"])) for row in known} == {
        ("morning", (360, 720)),
        ("all_day", (360, 720)),
        ("all_day", (0, 360, 720, 1440)),
    }
    wins = served(plan)
    assert wins["morning"].hour.min() == 6
    assert wins["morning"].hour.max() == 11
    assert len(wins["morning"].hour) == pytest.approx(5_400, rel=0.02)
    assert len(wins["all_day"].hour) == pytest.approx(12_000, rel=0.02)
    assert wins["all_day"].price.mean() == pytest.approx(5, rel=0.02)


def test_a_book_without_times_has_one_curve_for_each_pair_in_format_1():
    plan = planned(
        hourly_book(
            item("a", 5_000, last=3), item("b", "10%"), item("c", 100, "06:00-07:00", first=1, last=2)
        )
    )
    assert plan.bid_tables["minutes"].null_count == plan.bid_tables.num_rows
    assert set(plan.bid_tables["format_version"].to_pylist()) == {1}


def test_a_flight_with_day_parts_is_paced_over_its_open_days():
    weekend = item("weekend", 8_000, "Sat-Sun 00:00-24:00", last=13)
    monday = by(planned(hourly_book(weekend), **EXACT).plans)["weekend"]
    assert (monday["status"], monday["demand"], monday["even_line_impressions"]) == ("ok", 0, 0)
    saturday = by(planned(hourly_book(weekend, days=range(-21, 5)), 5, **EXACT).plans)["weekend"]
    assert saturday["demand"] == pytest.approx(2_000)


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 10, 25), 25), (date(2026, 3, 29), 23)])
def test_a_change_of_the_clock_adds_or_removes_an_hour_of_supply(day, hours):
    k, zone = (day - DAY).days, "Europe/Vienna"
    contracts = (
        item("two", 1_500, "02:00-03:00", zone=zone, first=k, last=k),
        item("all", 10, first=k, last=k),
    )
    local = settings(**EXACT).model_copy(update={"timezone": zone})
    plan = plan_publisher(hourly_book(*contracts, days=range(k - 14, k)), day, local)
    assert sum(plan.landscapes["forecast_supply"].to_pylist()) == pytest.approx(1_000 * hours)
    row = by(plan.plans)["two"]
    assert (row["status"], round(row["expected_impressions"])) == (
        ("ok", 1_500) if hours == 25 else ("no_supply", 0)
    )


def test_flights_start_and_end_at_their_instants():
    zone = "America/New_York"
    ends_midnight = item("ends_midnight", 5_000, zone=zone, first=-5, end_date="2026-06-15T00:00:00-04:00")
    utc_start = item("utc_start", 5_000, zone=zone, start_date="2026-06-16T00:00:00Z", last=5)
    starts_late = item("starts_late", 5_000, zone=zone, start_date="2026-06-15T23:59:00-04:00", last=5)
    inputs = hourly_book(ends_midnight, utc_start, starts_late, delivery=[("ends_midnight", -1, 4_000)])
    plan = plan_publisher(inputs, DAY, settings(**EXACT).model_copy(update={"timezone": zone}))
    rows = by(plan.plans)
    assert (rows["ends_midnight"]["status"], rows["ends_midnight"]["demand"]) == ("ended", 0)
    assert rows["utc_start"]["demand"] == pytest.approx(5_000 * 4 / 124)
    assert rows["starts_late"]["demand"] < 1
    first_minute = min(
        row["minutes"][0]
        for row in plan.bid_tables.to_pylist()
        if row["contract_id"] == "utc_start" and row["minutes"]
    )
    assert first_minute == 20 * 60
    assert by(plan.bid_tables)["utc_start"]["start_time"].astimezone(ZoneInfo(zone)).hour == 20


@pytest.mark.parametrize("margin", [0, 0.1])
def test_a_share_of_voice_takes_its_part_of_the_traffic_without_a_cap(margin):
    sponsor = item("sponsor", "30%", end_date=None)
    plan = planned(hourly_book(sponsor, item("other", 50_000, last=9)), margin=margin)
    row = by(plan.plans)["sponsor"]
    assert (row["status"], row["end_date"], row["share"], row["finish_chance"]) == ("ok", OPEN_END, 0.3, None)
    assert row["expected_impressions"] == pytest.approx(7_200)
    assert len(served(plan, auctions=48_000)["sponsor"].hour) == pytest.approx(14_400, rel=0.03)


def test_a_share_of_voice_leaves_no_more_than_the_rest_on_any_day():
    sponsor = item("sponsor", "75%", end_date=None, priority=1)
    rows = by(planned(book(sponsor, item("late", 12_000, last=1, priority=2)), **EXACT).plans)
    assert rows["sponsor"]["expected_impressions"] == pytest.approx(15_000)
    assert rows["late"]["flight_shortfall"] == pytest.approx(2_000)


@pytest.mark.parametrize("delivery", [(), None])
def test_pacing_sets_the_first_days_part(delivery):
    contracts = [item(name, 10_000, last=9, pacing=name) for name in ("even", "front_loaded", "asap")]
    rows = by(planned(book(*contracts, delivery=delivery), **EXACT).plans)
    demands = {name: row["demand"] for name, row in rows.items()}
    assert demands == pytest.approx({"even": 1_000, "front_loaded": 1_225, "asap": 10_000})


def test_as_fast_as_possible_keeps_to_its_target_and_leaves_others_their_needs():
    cheap = item("cheap", 50_000, last=29, pacing="asap", target_cpm=2, targeting="region=a")
    greedy = item("greedy", 50_000, last=29, pacing="asap", targeting="region=b")
    rows = by(planned(book(cheap, greedy, item("today", 4_000, targeting="region=b")), **EXACT).plans)
    expected = {name: row["expected_impressions"] for name, row in rows.items()}
    assert expected == pytest.approx({"cheap": 3_000, "greedy": 6_000, "today": 4_000}, rel=1e-3)
    assert {row["status"] for row in rows.values()} == {"ok"}


@pytest.mark.parametrize("dayparts", ["", "Mon-Fri 06:00-18:00"])
def test_a_goal_with_no_end_is_served_at_once(dayparts):
    row = by(planned(book(item("c", 8_000, dayparts, end_date="Unlimited")), **EXACT).plans)["c"]
    assert (row["status"], row["demand"]) == ("ok", pytest.approx(8_000))
    assert "9999" not in row["reason"]


@pytest.mark.parametrize("goal", [8_000, 10**7])
@pytest.mark.parametrize("rival", [20_000, "100%"])
def test_a_goal_with_no_end_that_gets_nothing_says_so_and_forecasts_no_miss(goal, rival):
    endless = item("c", goal, end_date="Unlimited", priority=2, rate_cpm=10)
    row = by(planned(book(endless, item("rival", rival, priority=1))).plans)["c"]
    assert (row["status"], row["flight_shortfall"], row["revenue_at_risk"]) == ("short", 0, 0)
    assert "today that is nothing" in row["reason"]
    assert (row["finish_chance"], row["even_line_impressions"]) == (None, None)


@pytest.mark.parametrize("goal", ["30%", 5_000])
def test_a_contract_with_no_end_that_bids_on_one_weekday_goes_on_after_its_hours(goal):
    mondays = item("c", goal, "Mon 06:00-10:00", end_date="Unlimited")
    row = by(planned(hourly_book(mondays, hour=12)).plans)["c"]
    assert (row["status"], row["expected_impressions"], row["flight_shortfall"]) == ("ok", 0, 0)


def test_a_contract_that_never_wins_has_no_final_price():
    sponsor = item("sponsor", "100%", end_date=None, priority=1)
    rows = by(planned(book(sponsor, item("c", 8_000, end_date="Unlimited", priority=2))).plans)
    assert rows["c"]["final_cpm"] is None
    assert rows["sponsor"]["reason"] == "It gets its 100% share of voice."


def test_a_share_of_voice_does_not_make_up_for_a_dear_day():
    sponsor, rival = item("sponsor", "20%", last=4, target_cpm=2), item("rival", 8_000, target_cpm=3)
    row = by(planned(book(sponsor, rival), **EXACT).plans)["sponsor"]
    assert row["expected_cpm"] > 2.2
    assert (row["status"], row["final_cpm"]) == (
        "target_raised",
        pytest.approx((row["expected_cpm"] + 4 * 2) / 5, rel=0.01),
    )


@pytest.mark.parametrize("goal", [100, "10%"])
def test_day_parts_that_miss_the_whole_flight_are_no_supply(goal):
    row = by(planned(book(item("c", goal, "Sat 10:00-12:00", last=2))).plans)["c"]
    assert row["status"] == "no_supply"
    assert "dayparts" in row["reason"]


def test_a_completed_line_item_that_ran_to_its_end_still_reports_its_miss():
    flight = {"first": -2, "last": -1, "rate_cpm": 10}
    contracts = (
        item("ran", 8_000, status="Completed", **flight),
        item("cut", 8_000, status="Canceled", **flight),
    )
    delivery = [("ran", -2, 3_000), ("ran", -1, 2_000), ("cut", -2, 3_000)]
    rows = by(planned(book(*contracts, delivery=delivery)).plans)
    assert {name: (row["status"], row["revenue_at_risk"]) for name, row in rows.items()} == {
        "ran": ("ended", 30),
        "cut": ("canceled", 0),
    }


def test_revenue_at_risk_is_the_rate_on_the_forecast_shortfall():
    rows = by(
        planned(
            book(
                item("over", 30_000, targeting="region=a", last=1, rate_cpm=8),
                item("fine", 100, targeting="region=b", rate_cpm=8),
                item("unpriced", 100, targeting="region=b"),
            )
        ).plans
    )
    assert [row["revenue_at_risk"] for row in rows.values()] == [0, pytest.approx(80), None]


def test_a_year_of_day_parts_is_a_few_periods():
    contracts = item("am", 10**6, "Mon-Fri 06:00-10:00", last=364), item("all", 10**6, last=364)
    flights = plan_day(hourly_book(*contracts), DAY, settings()).flights
    assert len(flights.periods) == 4
    assert flights.supply == pytest.approx([365 * 24_000, 261 * 4_000])
