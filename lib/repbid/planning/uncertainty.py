"""How far each flight's wins may turn out from the forecast.

The errors are taken as independent, so their variances add. The rest of a flight has those of its traffic
and its win ratio. Its last day also has that of prices, if its target is under their mean, and 1 / N from
the randomness of N wins.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from repbid.arrays import Floats, ratio
from repbid.forecast import Forecast
from repbid.planning.flights import Flights

#: A flight counts as finished with this part of its goal.
FINISHED = 0.99
#: A replan counts on further ones, which leave this part of the error of the rest of the day.
ERROR_AFTER_REPLANS = 0.4
#: If prices rise by 1%, bids that are held to a target win about this many percent less.
WINS_PER_PRICE = 0.7


@dataclass(frozen=True)
class Errors:
    """Standard deviations of the logarithm of real over forecast, for each contract."""

    flight: Floats  #: Of the traffic in the rest of the flight.
    last_day: Floats  #: Of the wins on the last day, as far as no later plan can correct them.


def forecast_errors(flights: Flights, forecast: Forecast) -> Errors:
    """The errors of each contract in ``flights``."""
    typical = forecast.supply.mean(axis=1)
    mix = csr_array(flights.eligible * typical[:, None])
    # A last day that is still to come will be planned on a forecast that is one day old.
    one_day = np.column_stack([flights.last_day, ~flights.last_day]) * 1.0
    mean_price = ratio(mix.T @ (forecast.probability @ forecast.prices), mix.T @ np.ones(len(typical)))
    price = WINS_PER_PRICE * (flights.target < mean_price) * forecast.price_risk.error(mix, one_day)
    lost_wins = np.append(flights.to_date.win_ratio_error, np.zeros(len(flights.later)))
    draws = 1 / np.maximum(flights.owed * flights.last_days_part, 1)
    variance = forecast.volume_risk.error(mix, one_day) ** 2 + price**2 + lost_wins**2 + draws
    return Errors(
        flight=np.hypot(forecast.volume_risk.error(mix, flights.daily_supply), lost_wins),
        last_day=np.sqrt(variance) * (ERROR_AFTER_REPLANS if flights.replan else 1),
    )
