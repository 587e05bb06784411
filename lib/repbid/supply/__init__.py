"""From daily counts of auctions to a forecast of each segment's traffic."""

from repbid.supply.forecast import Forecast, forecast_supply
from repbid.supply.gaps import Gap, collapse

__all__ = ["Forecast", "Gap", "collapse", "forecast_supply"]
