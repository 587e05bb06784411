"""From a publisher's histograms to the prices and the traffic that its plan expects.

``publisher.fit_forecast`` fits three models on past days: ``landscape`` for prices, ``supply`` for traffic,
and ``hours`` for how both vary within a day. In a replan, ``today.update_forecast`` corrects that fit.

Shapes in docstrings use n for segments, m for contracts and K for prices. An *ordinal* is a day as
``date.toordinal()`` gives it.
"""

from repbid.forecast.publisher import fit_forecast
from repbid.forecast.result import Forecast
from repbid.forecast.today import update_forecast

__all__ = ["Forecast", "fit_forecast", "update_forecast"]
