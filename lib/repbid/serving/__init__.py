"""Draws bids from ``bid_tables``. It needs no JVM and never imports Spark."""

from repbid.serving.bidder import Bid, Bidder, Bids, load

__all__ = ["Bid", "Bidder", "Bids", "load"]
