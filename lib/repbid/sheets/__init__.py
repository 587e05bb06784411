"""Reads contracts, delivery and forecasts: the small tables that people keep in spreadsheets.

``sources`` gets a file's cells as a ``RawTable``, and ``header`` finds the columns and the data rows in it.
A ``Sheet`` hands out those columns and collects their problems; ``numbers`` and ``dates`` read their values.
``contracts``, ``delivery`` and ``forecast`` each turn a ``Sheet`` into rows of ``repbid.model``.
"""
