"""The ``[contracts]``, ``[delivery]`` and ``[forecast]`` sections: small tables that people edit."""

from repbid.settings.base import Source


class SheetSettings(Source):
    """Where a small table is and how to read it."""
