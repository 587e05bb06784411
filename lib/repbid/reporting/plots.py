"""The four charts: the landscape, shares by price, bid distributions and delivery."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from scipy.special import ndtr

from repbid.arrays import capped_share
from repbid.reporting.chart import Chart, Series, chart
from repbid.tables.day_rows import Row

BARS, CURVE_POINTS = 32, 81

#: The price axis ends where this share of the outside bids is passed.
PRICES_SHOWN = 0.99


def top_price(landscape: Row | None) -> float:
    """The right end of a publisher's price axes."""
    if landscape is None:
        return 1.0
    prices = np.array(landscape["price_cpm"])
    mass = np.cumsum(np.array(landscape["probability"]) * (prices > 0))
    return 1.05 * float(prices[mass.searchsorted(PRICES_SHOWN * mass[-1])]) or 1.0


def landscape_chart(landscape: Row, currency: str) -> Chart:
    """The share of auctions in equal bands of price, under the log-normal fit."""
    prices, probability = np.array(landscape["price_cpm"]), np.array(landscape["probability"])
    edges = np.linspace(0, top_price(landscape), BARS + 1)
    bars, _ = np.histogram(prices, edges, weights=probability * (prices > 0))
    series = [Series(edges.repeat(2), np.pad(bars.repeat(2), 1), "bars", "Fitted landscape")]
    mu, sigma, tallest = landscape["lognormal_mu"], landscape["lognormal_sigma"], bars.max()
    if mu is not None and sigma:
        cdf = np.append(0, ndtr((np.log(edges[1:]) - mu) / sigma))
        fit = np.diff(cdf) * probability[prices > 0].sum()
        series.append(Series((edges[1:] + edges[:-1]) / 2, fit, "fit", "Log-normal fit"))
        tallest = max(tallest, fit.max())
    title = "Share of auctions by price (line: log-normal fit)"
    return chart(title, f"Outside price ({currency} CPM)", series, x_max=edges[-1], y_max=tallest)


def share_chart(contracts: Sequence[Row], top: float, currency: str) -> Chart:
    """Each contract's allocation in its largest segment."""
    prices, series = np.linspace(0, top, CURVE_POINTS), []
    for colour, row in enumerate(contracts):
        if row["segment"] is not None:
            level = row["alpha"] - row["slope"] * prices
            curve = capped_share(level, row["cap"], exponential=row["objective"] == "kl")
            series.append(Series(prices, curve, f"c{colour}", row["contract_id"]))
    most = max((float(np.max(line.y)) for line in series), default=0)
    return chart(
        "Share of auctions won, by price", f"Outside price ({currency} CPM)", series, x_max=top, y_max=most
    )


def bid_chart(contracts: Sequence[Row], top: float, currency: str) -> Chart:
    """Each contract's bid distribution in its largest segment. Its height at 0 is the chance of no bid."""
    prices = np.linspace(0, top, CURVE_POINTS)
    series = [
        Series(prices, np.interp(prices, row["bid_cpm"], row["cdf"]), f"c{colour}", row["contract_id"])
        for colour, row in enumerate(contracts)
        if row["bid_cpm"]
    ]
    return chart(
        "Chance of no bid, or a bid up to this one", f"Bid ({currency} CPM)", series, x_max=top, y_max=1
    )


def delivery_chart(contracts: Sequence[tuple[int, Row]], day: date, part_of_day: float) -> Chart:
    """Delivery as a share of the goal: so far, and dashed to where the flight is forecast to end.

    ``contracts`` are those with a goal, each with the number of its colour.
    """
    first = min(row["start_date"] for _, row in contracts)
    today, series = (day - first).days, []
    for colour, row in contracts:
        goal, name = row["goal_impressions"], row["contract_id"]
        start, stop = (row["start_date"] - first).days, (row["end_date"] - first).days + 1
        past = [point for point in row["progress"] if point["plan_date"] >= row["start_date"]]
        days = [start, *((point["plan_date"] - first).days for point in past), min(today + part_of_day, stop)]
        done = [0, *(point["delivered_impressions"] / goal for point in past), row["done"]]
        series.append(Series(days, done, f"c{colour}", name))
        if row["end_date"] >= day and not row["idle"]:
            tonight = done[-1] + row["expected_impressions"] / goal
            final = max(tonight, 1 - (row["flight_shortfall"] or 0) / goal)
            series.append(
                Series([days[-1], today + 1, stop], [done[-1], tonight, final], f"c{colour} ahead", name)
            )
    most = max(1.0, *(round(float(np.max(line.y)), 2) for line in series))
    return chart(
        "Part of the goal delivered (dashed: forecast)",
        "Day (grey line: this plan)",
        [Series([today + part_of_day] * 2, [0, most], "today", str(day)), *series],
        x_max=max(today + part_of_day, *((row["end_date"] - first).days + 1 for _, row in contracts)),
        y_max=most,
        x_format=lambda offset: _day_label(first.toordinal() + int(offset)),
        whole_x=True,
    )


def _day_label(ordinal: int) -> str:
    return f"{date.fromordinal(min(ordinal, date.max.toordinal())):%d %b}"
