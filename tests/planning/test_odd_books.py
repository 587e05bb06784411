"""Every book gets a sound plan: tiny, huge, overbooked, priceless, finished or far in the future."""

from dataclasses import replace

import numpy as np
import pytest

from repbid.model.dayparts import DayParts
from tests.planning.books import at, book, by, contract, planned

IDLE = ("finished", "ended", "paused", "draft")


def odd_book(rng):
    scale, regions = 10.0 ** rng.integers(-2, 3), "abcd"[: rng.integers(1, 5)]
    rows = []
    for region in regions:
        prices = np.unique(rng.choice([0, 0.5, 1, 1.01, 2, 7, 900], rng.integers(1, 6))) * scale
        size, busy = 10.0 ** rng.integers(0, 8), rng.choice([0.1, 0.7, 1, 1])
        for k in np.flatnonzero(rng.random(16) < busy) - 16:
            rows += [(k, region, None, p, p, rng.poisson(size)) for p in prices]
            rows += [(k, region, None, 0, 3 * scale, rng.poisson(size))] * (rng.random() < 0.1)
    contracts, delivery = [], []
    for j in range(rng.integers(1, 7)):
        first, goal = int(rng.choice([-400, -6, -1, 0, 0, 2])), int(10 ** rng.uniform(0, 8))
        last = max(first, int(rng.choice([-1, 0, 1, 6, 500])))
        target = [None, 0.0, 0.3 * scale, scale, 50 * scale][rng.integers(5)]
        targeting = rng.choice(["", "", "region=a", "region!=a", "region=b|c", "region=z"])
        priority = [None, 1, 2][rng.integers(3)]
        contracts.append(
            contract(f"c{j}", goal, target, targeting, first=first, last=last, priority=priority)
        )
        won = goal * rng.choice([0, 0.5, 0.95, 1.1])
        delivery.append((f"c{j}", -1, won, won * scale * rng.choice([0, 1, 9]) / 1000))
    forecast = [(rng.choice(list("abz")), int(k), rng.choice([0, 1e4])) for k in rng.integers(-3, 3, 4)]
    sources = {"delivery": delivery if rng.random() < 0.8 else None}
    return book(*contracts, rows=rows, forecast=forecast if rng.random() < 0.3 else None, **sources)


def with_line_items(inputs, rng):
    """The same book with statuses, times, day parts, shares and pacing, and perhaps as a replan."""

    def changed(c):
        first, last = ((day - at(0).date()).days for day in (c.start_date, c.end_date))
        hours = rng.choice(["", "", "06:00-10:30", "Mon 22:00-02:00", "Sat-Sun 00:00-24:00", "09:59-10:00"])
        share = [None, None, None, 0.3, 1.0][rng.integers(5)]
        return replace(
            c,
            status=str(rng.choice(["active"] * 5 + ["paused", "draft"])),
            start_time=at(24 * first + 7.5) if rng.random() < 0.2 else None,
            end_time=at(24 * last + 13) if rng.random() < 0.2 else None,
            dayparts=DayParts.parse(hours) if hours else DayParts(),
            share=share,
            impressions=0 if share else c.impressions,
            pacing=str(rng.choice(["even", "front_loaded", "asap"])),
            rate_cpm=5.0,
        )

    as_of = [None, at(0), at(10.25), at(23.99)][rng.integers(4)]
    return replace(inputs, contracts=tuple(map(changed, inputs.contracts)), as_of=as_of)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [*range(100), 521, 589])
def test_an_odd_book_gets_a_sound_plan(seed):
    rng = np.random.default_rng(seed)
    plan = planned(
        with_line_items(odd_book(rng), rng) if seed % 2 else odd_book(rng),
        columns={"price_below": "bid"} if rng.random() < 0.3 else None,
        objective=str(rng.choice(["l2", "kl"])),
        margin=rng.choice([0, 0.1, 0.5]),
        lag_days=int(rng.integers(3)),
    )
    rows = by(plan.plans)
    for row in rows.values():
        assert 0 <= row["expected_impressions"] <= row["demand"]
        owed = max(row["goal_impressions"] - row["delivered_impressions"], 0)
        assert row["share"] or row["demand"] <= owed + 1e-6
        assert row["finish_chance"] is None or 0 <= row["finish_chance"] <= 1
        assert row["status"] != "ok" or not row["flight_shortfall"]
        assert row["status"] != "ok" or row["shortfall"] <= 1e-5 * row["demand"]
        assert row["reason"].endswith(".")
        assert not {"nan", "inf"} & set(row["reason"].replace("%", " ").replace("(", " ").split())
    for bids in plan.bid_tables.to_pylist():
        assert 0 <= bids["daily_cap"] <= bids["remaining_impressions"]
        assert not bids["contract_id"] or rows[bids["contract_id"]]["status"] not in IDLE
