"""The HTML report of one day. It is drawn from rows of the tables, and knows nothing of Spark."""

from repbid.reporting.page import render

__all__ = ["render"]
