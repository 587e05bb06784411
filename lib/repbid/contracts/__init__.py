"""Contracts, delivery and forecasts: the small tables that people keep in spreadsheets."""

from repbid.contracts.records import Contract, Delivery, SupplyOverride

__all__ = ["Contract", "Delivery", "SupplyOverride"]
