"""Contracts, delivery and forecasts: the small tables that people keep in spreadsheets."""

from repbid.model.contract import Contract, Delivery, SupplyOverride
from repbid.sheets.contracts import parse_contracts, read_contracts
from repbid.sheets.delivery import read_delivery
from repbid.sheets.forecast import read_forecast
from repbid.sheets.sources import Fetch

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
