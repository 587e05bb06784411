"""From daily counts of auctions to a forecast of each segment's traffic."""

from repbid.supply.forecast import Forecast, Gap, collapse, forecast_supply

__all__ = ["Forecast", "Gap", "collapse", "forecast_supply"]
