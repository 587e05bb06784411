"""How traffic and prices vary over the hours of a day."""

from repbid.forecast.hours.prices import HourlyPrices, fit_hourly_prices
from repbid.forecast.hours.traffic import HourlyTraffic, fit_hourly_traffic

__all__ = ["HourlyPrices", "HourlyTraffic", "fit_hourly_prices", "fit_hourly_traffic"]
