"""One way of filling a publisher's contracts, as it plans and serves its way through the replayed days."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from repbid.arrays import Floats, ratio
from repbid.backtesting.auctions import LoggedAuctions, stream
from repbid.backtesting.baselines import BASELINES, Demands
from repbid.backtesting.scenario import Scenario
from repbid.backtesting.score import Score
from repbid.backtesting.serve import Lossy, Server, Wins, serve
from repbid.backtesting.stored import StoredBids, StoredPlan
from repbid.backtesting.timetable import Run, Timetable
from repbid.errors import PlanError
from repbid.forecast import Forecast
from repbid.model.contract import Delivery
from repbid.model.histogram import Cells
from repbid.model.inputs import PlanRecord, PublisherInputs
from repbid.model.schedule import Window, day_window, hour_lengths, hours_within, open_hours
from repbid.model.targeting import eligibility
from repbid.planning import plan_publisher
from repbid.planning.records import with_plan
from repbid.serving.plan import ServingPlan
from repbid.settings import Settings
from repbid.tables.table import stamped


@dataclass(frozen=True)
class _Published:
    """The plan that is being served."""

    offset: int  #: The day for which it was made.
    stored: StoredPlan
    demands: Demands | None  #: For a baseline, which takes the plan's limits but not its bids.


class Method:
    """Each day, call ``start_day``, then ``serve_until`` and ``plan`` for each run, then ``end_day``.

    A plan serves until another replaces it, past midnight too, as it does on a real server.
    """

    def __init__(
        self,
        name: str,
        inputs: PublisherInputs,
        scenario: Scenario,
        settings: Settings,
        timetable: Timetable,
        lost: Floats,
        seed: int,
        warnings: list[str],
    ) -> None:
        if name == "paper":
            plan = settings.plan.model_copy(update={"method": "scale_targets"})
            settings = settings.model_copy(update={"plan": plan})
        self.name, self.inputs, self.scenario, self.settings = name, inputs, scenario, settings
        self.timetable, self.lost, self.seed, self.warnings = timetable, lost, seed, warnings
        self.score = Score(name, scenario)
        self._ids = [contract.contract_id for contract in scenario.contracts]
        self._past_delivery = list(inputs.delivery or ())
        self._published: _Published | None = None
        self._records: tuple[PlanRecord, ...] = ()

    def start_day(self, offset: int, auctions: LoggedAuctions, forecast: Forecast) -> None:
        """Move to the start of a day. ``forecast`` is fitted on the days before it."""
        self._forecast = forecast
        self._offset, self._day, self._auctions = offset, self.scenario.days[offset], auctions
        self._rng = stream(self.seed, self._day, self.inputs.publisher, self.name)
        self._stretches = self.scenario.stretches(self._day)
        self._wins = Wins.join([])
        self._delivery_today: list[Delivery] = []
        #: Epoch seconds: how far the auctions have been served, and how far the wins have been reported.
        self.now = self._reported = day_window(self._day, self.settings.timezone).start.timestamp()

    def plan(self, run: Run, logs: Cells) -> None:
        """Plan from ``logs`` and from the wins that the run can know. If that fails, the old plan stays."""
        self._report(run.logs_until)
        as_of = datetime.fromtimestamp(run.time, UTC)
        inputs = replace(
            self.inputs,
            cells=logs,
            delivery=(*self._past_delivery, *self._delivery_today),
            as_of=as_of if self.timetable.every else None,
            earlier_plans=self._records,
        )
        try:
            plan = plan_publisher(inputs, self._day, self.settings, fitted=self._forecast)
        except PlanError as error:
            when = f"{self._day} as of {as_of:%H:%M} UTC" if inputs.as_of else self._day
            self.warnings.append(f"{self.name} has no plan for {when}, so its last plan stays. {error}")
            return
        self._records = with_plan(self._records, plan.plans, self._day)
        demands = None
        if self.name in BASELINES:
            demands = Demands.of(plan, self.scenario.contracts, self._open_part(logs, inputs.as_of))
        else:
            self.score.add_plan(self._offset, run.time, plan.plans)
        stored = StoredPlan(ServingPlan(stamped(plan.bid_tables, self._day)), self._ids)
        self._published = _Published(self._offset, stored, demands)

    def serve_until(self, time: float) -> None:
        """Serve the auctions before the epoch second ``time``."""
        began, self.now = self.now, time
        if self._published is None or time <= began:
            return
        published, server = self._published, self._server(self._published)
        earlier = self.score.impressions[:, published.offset : self._offset].sum(axis=1)
        starts, is_open = self._stretches
        share_caps = (self.scenario.share * self.scenario.eligible_by_day[:, self._offset]).round()
        if published.demands is None:
            # The stored rows keep contracts to their hours and shares. Only a baseline needs help with that.
            starts, is_open, share_caps = starts[:1], np.ones_like(is_open), np.full(len(self._ids), np.nan)
        edges = self._auctions.time.searchsorted(np.append(starts, np.inf).clip(began, time))
        for stretch in np.flatnonzero(np.diff(edges)):
            today, _ = self._wins.totals(len(self._ids))
            room = np.fmin(published.stored.room(self._day, earlier + today, today), share_caps - today)
            room[~is_open[stretch]] = 0
            wins = serve(self._auctions, edges[stretch], edges[stretch + 1], server, room)
            self._wins = Wins.join([self._wins, wins])

    def end_day(self) -> None:
        """Serve the rest of the day, and close its accounts."""
        self.serve_until(np.inf)
        self.score.add_wins(self._offset, self._wins, self._auctions)
        self.score.unplanned_days += self._published is None or self._published.offset < self._offset
        self._past_delivery += self._delivery(self._wins, None)

    def _server(self, published: _Published) -> Server:
        segments = self._auctions.segments
        server: Server
        if published.demands is None:
            server = StoredBids(published.stored, segments, self._rng)
        else:
            eligible = eligibility([contract.targeting for contract in self.scenario.contracts], segments)
            server = BASELINES[self.name](published.demands, eligible, self._rng)
        return Lossy(server, self.lost, self._rng) if self.lost.any() else server

    def _report(self, until: float) -> None:
        """Add rows for the wins since the last report, dated in the last second before ``until``."""
        if until > self._reported:
            wins = self._wins.between(*self._auctions.time.searchsorted([self._reported, until]))
            self._delivery_today += self._delivery(wins, datetime.fromtimestamp(until - 1, UTC))
            self._reported = until

    def _delivery(self, wins: Wins, time: datetime | None) -> list[Delivery]:
        impressions, spend = wins.totals(len(self._ids))
        return [
            Delivery(self.inputs.publisher, self._ids[j], self._day, impressions[j], spend[j], time)
            for j in np.flatnonzero(self.scenario.in_flight[:, self._offset]).tolist()
        ]

    def _open_part(self, logs: Cells, as_of: datetime | None) -> Floats:
        """The part of the day's remaining traffic that falls in each contract's open hours."""
        day, zone = self._day, self.settings.timezone
        whole = day_window(day, zone)
        past = logs.hourly.take(logs.hourly.day < day.toordinal())
        usual = np.bincount(past.hour, past.auctions, 24) if past.auctions.any() else np.ones(24)
        left = usual @ hours_within([Window(as_of or whole.start, whole.end)], day, zone)
        hours = np.array([open_hours(c, day, zone, since=as_of) for c in self.scenario.contracts])
        return ratio(hours @ (usual * hour_lengths(day, zone)), np.array(left), 1.0)
