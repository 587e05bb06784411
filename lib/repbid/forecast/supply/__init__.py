"""From daily counts of auctions to a forecast of each segment's traffic."""

from repbid.forecast.supply.forecast import SupplyForecast, forecast_supply
from repbid.forecast.supply.gaps import Gap, collapse

__all__ = ["Gap", "SupplyForecast", "collapse", "forecast_supply"]
