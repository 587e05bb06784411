"""Representative bidding for guaranteed ad contracts.

The names here load on first use, so that ``repbid.solver`` and ``repbid.serving`` never import Spark.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from repbid.errors import InputError, RepbidError

if TYPE_CHECKING:
    from repbid.job.backfill import backfill
    from repbid.job.backtest import backtest
    from repbid.job.check import check
    from repbid.job.daily import run
    from repbid.job.report import report
    from repbid.job.tables import table
    from repbid.job.what_if import what_if
    from repbid.settings import load_settings
    from repbid.spark import spark_session

__version__ = "0.2.0"

__all__ = [
    "InputError",
    "RepbidError",
    "backfill",
    "backtest",
    "check",
    "load_settings",
    "report",
    "run",
    "spark_session",
    "table",
    "what_if",
]

_HOMES = {
    "backfill": "job.backfill",
    "backtest": "job.backtest",
    "check": "job.check",
    "load_settings": "settings",
    "report": "job.report",
    "run": "job.daily",
    "spark_session": "spark",
    "table": "job.tables",
    "what_if": "job.what_if",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'repbid' has no attribute {name!r}")
    return getattr(import_module(f"repbid.{_HOMES[name]}"), name)
