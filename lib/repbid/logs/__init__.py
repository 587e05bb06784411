"""Reduces auction logs to price histograms in Spark."""

from repbid.logs.read import Logs, read_logs

__all__ = ["Logs", "read_logs"]
