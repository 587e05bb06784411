"""Plans and replays logged days in time order, beside other ways to fill contracts. No Spark, no files."""

from repbid.backtesting.loop import METHODS, backtest_publishers
from repbid.backtesting.result import Backtest
from repbid.backtesting.stored import Replay, replay

__all__ = ["METHODS", "Backtest", "Replay", "backtest_publishers", "replay"]
