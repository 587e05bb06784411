"""The closed loop on real prices and real daily volumes."""

from benchmarks.delivery_long_books import END, SETTINGS, START, feasible_books, with_forecast
from repbid.backtesting import backtest_publishers


def test_flights_finish_on_real_traffic_and_never_pass_their_goal(real_data):
    books = list(feasible_books(seed=7, sites=2))
    result = backtest_publishers(books, START, END, SETTINGS, methods=["repbid"], most_draws=20_000)
    row = result.summary().loc["repbid"]
    assert result.warnings == []
    assert row.delivery > 0.998
    assert row.on_target > 0.9
    assert row.on_pace > 0.9

    misled = [with_forecast(books[0], 0.5)]
    rows = backtest_publishers(misled, START, END, SETTINGS, methods=["repbid"], most_draws=20_000).contracts
    assert (rows.delivered <= rows.goal).all()
