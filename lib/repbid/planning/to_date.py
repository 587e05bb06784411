"""What contracts have delivered and spent so far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from repbid.arrays import Floats, ratio
from repbid.forecast import Forecast
from repbid.model.contract import Contract
from repbid.model.inputs import PublisherInputs
from repbid.planning.assumed import assumed_delivery
from repbid.planning.delivery import Source, delivery_source
from repbid.planning.problem import targets
from repbid.planning.tally import Tally
from repbid.planning.win_ratio import LOWEST, win_ratios
from repbid.settings import Settings

#: Today's logs are fresh if they cover this part of the hours whose delivery is reported.
FRESH = 0.5
#: Without fresh logs, today's own win ratio gets a weight for its hours, times one for its planned wins.
#: Each is a half at these values.
HALF_HOURS, HALF_WINS = 3, 50
#: However much a contract has overspent, a day's target stays above this part of its own. A target
#: near zero would claim all the cheapest auctions and push up the prices of the other contracts.
LOWEST_TARGET = 0.25


@dataclass(frozen=True)
class Accounts:
    """Each contract's goal and target, and its delivery and spend so far."""

    goal: Floats
    target: Floats  #: inf for no limit.
    delivered: Floats
    priced: Floats  #: The part of ``delivered`` whose price is known.
    spend: Floats  #: The sum of those prices, in CPM.

    @property
    def owed(self) -> Floats:
        """Whole impressions to the goal."""
        return np.floor(self.goal - self.delivered + 1e-6).clip(0)

    @property
    def affordable(self) -> Floats:
        """The mean price of what is owed at which the flight ends on target.

        Delivery at unknown prices counts as on target.
        """
        limited = np.isfinite(self.target)
        saved = np.where(limited, self.target, 0) * self.priced - self.spend
        return self.target + saved / np.maximum(self.owed, 1)

    @property
    def day_target(self) -> Floats:
        """The limit on the day's mean price."""
        return np.where(self.owed > 0, np.maximum(self.affordable, LOWEST_TARGET * self.target), self.target)


@dataclass(frozen=True)
class DeliveryToDate(Accounts):
    """The accounts up to the planned day or, in a replan, up to ``as_of``, and where they came from."""

    source: Source
    today: Floats  #: The part of ``delivered`` since the start of the planned day.
    last_day: Floats  #: Delivery on the day before; NaN if unknown.
    last_day_cpm: Floats
    win_ratio: Floats  #: Delivered over planned wins; see ``planning.win_ratio``.
    win_ratio_error: Floats  #: Its relative standard error.
    #: The same for the rest of today. With delivery counts but no fresh logs, it includes a miss in traffic.
    win_ratio_today: Floats
    warnings: tuple[str, ...]

    @property
    def delivered_before(self) -> Floats:
        """Delivery before the planned day."""
        return self.delivered - self.today

    @property
    def owed_at_day_start(self) -> Floats:
        """Whole impressions to the goal when the day began. Servers count the day's wins against this."""
        return np.floor(self.goal - self.delivered_before + 1e-6).clip(0)


def delivery_to_date(
    inputs: PublisherInputs, contracts: Sequence[Contract], forecast: Forecast, settings: Settings
) -> DeliveryToDate:
    """Add up the delivery of ``contracts`` before the forecast's day or, in a replan, its ``as_of``."""
    goal, target = np.array([contract.impressions for contract in contracts], float), targets(contracts)
    source = delivery_source(inputs, settings)
    if source == "assumed":
        return _assumed(inputs, contracts, forecast, goal, target)

    tally = Tally(inputs, contracts, forecast, settings)
    reports, yesterday = tally.reports, tally.today - 1
    win_ratio, error, win_ratio_today = _learn_win_ratios(tally, target)
    today = tally.reported_today + tally.estimated_today(win_ratio_today)
    priced, last_day = ~np.isnan(reports.spend), reports.day == yesterday
    heard = (tally.start <= yesterday) & (yesterday in reports.days)
    last_spend = tally.total(reports.spend, priced & last_day)
    last_priced = tally.total(reports.impressions, priced & last_day)
    return DeliveryToDate(
        goal=goal,
        target=target,
        delivered=tally.reported_before + tally.estimated_before + today,
        priced=tally.total(reports.impressions, priced),
        spend=tally.total(reports.spend, priced),
        source=source,
        today=today,
        last_day=np.where(heard, tally.total(reports.impressions, last_day), np.nan),
        last_day_cpm=ratio(last_spend, last_priced, np.nan),
        win_ratio=win_ratio,
        win_ratio_error=error,
        win_ratio_today=win_ratio_today,
        warnings=tuple(tally.warnings()),
    )


def _learn_win_ratios(tally: Tally, target: Floats) -> tuple[Floats, Floats, Floats]:
    """The lasting ratio, its error, and the ratio for the rest of today."""
    if not any(tally.records.of):
        return np.ones(len(target)), np.zeros(len(target)), np.ones(len(target))
    recent, forecast = tally.recent_days(), tally.forecast
    hours, planned_today = tally.reports.covered.sum(), recent.planned[:, 0].copy()
    fresh = forecast.hours_known and forecast.hours_logged >= FRESH * hours
    recent.planned[:, 0] *= fresh
    # Prices swing more over a few hours than over a day.
    swing = forecast.hourly_prices.swings.variance * (np.arange(recent.planned.shape[1]) == 0)
    price_error = np.outer(np.isfinite(target), np.sqrt(forecast.price_risk.shared + swing))
    lasting, error = win_ratios(recent, price_error)
    if fresh:
        return lasting, error, lasting
    # The counts cannot tell lost wins from lost traffic, but either will last for the rest of the day.
    seen = ratio(recent.delivered[:, 0], planned_today, lasting)
    trust = hours / (hours + HALF_HOURS) * planned_today / (planned_today + HALF_WINS) * ~recent.capped[:, 0]
    return lasting, error, (lasting + trust * (seen - lasting)).clip(LOWEST, 1)


def _assumed(
    inputs: PublisherInputs, contracts: Sequence[Contract], forecast: Forecast, goal: Floats, target: Floats
) -> DeliveryToDate:
    before, today = assumed_delivery(inputs, contracts, forecast)
    warning = (
        "Delivery so far is assumed to be even, or what earlier plans asked for, so a bad day is never made "
        "up. Set logs.columns.contract or add a [delivery] table."
    )
    matters = forecast.as_of is not None or any(c.end_date > c.start_date for c in contracts)
    nothing, ones, unknown = np.zeros(len(goal)), np.ones(len(goal)), np.full(len(goal), np.nan)
    return DeliveryToDate(
        goal=goal,
        target=target,
        delivered=before + today,
        priced=nothing,
        spend=nothing,
        source="assumed",
        today=today,
        last_day=unknown,
        last_day_cpm=unknown,
        win_ratio=ones,
        win_ratio_error=nothing,
        win_ratio_today=ones,
        warnings=(warning,) if matters else (),
    )
