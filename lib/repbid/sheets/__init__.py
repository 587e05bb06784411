"""Reads contracts, delivery and forecasts: the small tables that people keep in spreadsheets."""
