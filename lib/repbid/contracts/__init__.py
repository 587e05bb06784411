"""Contracts, delivery and forecasts: the small tables that people keep in spreadsheets."""

from repbid.contracts.readers import parse_contracts, read_contracts, read_delivery, read_forecast
from repbid.contracts.records import Contract, Delivery, SupplyOverride
from repbid.contracts.sources import Fetch

__all__ = [
    "Contract",
    "Delivery",
    "Fetch",
    "SupplyOverride",
    "parse_contracts",
    "read_contracts",
    "read_delivery",
    "read_forecast",
]
