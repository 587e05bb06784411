"""The closed loop on real prices and real daily volumes."""

from dataclasses import replace

from benchmarks.delivery_books import KINDS, draw_book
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


def test_hindsight_meets_a_tight_book_but_not_one_with_larger_goals(real_data):
    book, met = draw_book(0, KINDS["tight"]), []
    for factor in (1, 1.12):
        larger = tuple(replace(c, impressions=int(factor * c.impressions)) for c in book.contracts)
        books = [replace(book, contracts=larger)]
        rows = backtest_publishers(
            books, START, KINDS["tight"].end, SETTINGS, methods=["hindsight"]
        ).contracts
        met.append(((rows.delivery > 0.9999) & (rows.mean_cpm < 1.0001 * rows.target_cpm)).all())
    assert met == [True, False]
