"""Plans and replays day after day, beside other ways to fill the same contracts. No Spark, no files."""

from repbid.backtesting.loop import METHODS, Backtest, backtest_books
from repbid.backtesting.stored import Replay, replay

__all__ = ["METHODS", "Backtest", "Replay", "backtest_books", "replay"]
