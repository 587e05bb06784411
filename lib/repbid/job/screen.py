"""Keeps a plan from being published when its inputs look wrong."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import pyarrow.compute as pc

from repbid.errors import InputError
from repbid.forecast.supply import collapse
from repbid.job import units
from repbid.job.inputs import Inputs
from repbid.model.inputs import PublisherInputs, history_start, in_flight
from repbid.planning import PublisherPlan
from repbid.store.history import Standing


class Screen:
    """Checks each publisher before and after it is planned. One that is refused keeps its standing plan."""

    def __init__(self, inputs: Inputs, day: date, standing: Standing) -> None:
        self.inputs, self.day, self.standing = inputs, day, standing
        self.in_flight = {c.publisher for c in in_flight(inputs.contracts, day) if c.active}
        self.refused: dict[str, str] = {}  #: The reason, by publisher.
        self.warnings: list[str] = []
        self._protected = self.in_flight & standing.bidding  # These have a good plan to fall back on.
        self._price_ratios: list[float] = []
        self._any_traffic = False
        self._log_hours: dict[int, int] = defaultdict(int)  # As ``Cells.hours``, over all publishers.

    @property
    def latest_log_time(self) -> datetime | None:
        """The start of the last hour in which any publisher so far has an auction."""
        day = max((day for day, mask in self._log_hours.items() if mask), default=None)
        if day is None:
            return None
        hour = time(self._log_hours[day].bit_length() - 1, tzinfo=ZoneInfo(self.inputs.settings.timezone))
        return datetime.combine(date.fromordinal(day), hour).astimezone(UTC)

    def fit_to_plan(self, publishers: Iterable[PublisherInputs]) -> Iterator[PublisherInputs]:
        """The publishers whose prices are in the targets' unit, and whose logs have not collapsed."""
        for publisher in publishers:
            self._any_traffic |= bool(publisher.cells.segments)
            for day, mask in publisher.cells.hours.items():
                self._log_hours[day] |= mask
            if publisher.publisher in self.in_flight and (problem := self._problem(publisher)):
                self.refused[publisher.publisher] = problem
            else:
                yield publisher

    def fit_to_publish(self, name: str, plan: PublisherPlan) -> bool:
        """False if a rerun has lost most of the logs that the day's standing plan was made from."""
        supply = pc.sum(plan.landscapes["forecast_supply"]).as_py() or 0.0
        earlier = self.standing.supply.get(name, 0.0)
        if name in self._protected and supply < self.inputs.settings.supply.collapse_share * earlier:
            self.refused[name] = (
                f"This run expects {supply:,.0f} auctions, and the plan that it would replace expects "
                f"{earlier:,.0f}. Check that the logs are all there. If the drop is real, lower "
                "supply.collapse_share."
            )
        return name not in self.refused

    def check_whole_run(self) -> None:
        """Raise ``InputError`` if no publisher had traffic, or most contracts are in the wrong unit."""
        settings = self.inputs.settings
        if not self._any_traffic:
            first = history_start(settings, self.inputs.contracts, self.day)
            raise InputError(
                f"{settings.logs.name} has no auctions from {first} up to {self.day}, so there is nothing "
                "to plan from. Check the date, logs.path and the time column."
            )
        units.require_same_unit(self._price_ratios, settings)

    def _problem(self, publisher: PublisherInputs) -> str | None:
        name, settings = publisher.publisher, self.inputs.settings
        ratios = units.price_ratios(publisher, self.day, self.day)
        self._price_ratios += ratios.values()
        if problem := units.wrong_unit(ratios.values(), settings) or units.target_in_micros(ratios, settings):
            return problem
        self.warnings += [f"Publisher {name}: {text}" for text in units.odd_targets(ratios, settings)]
        problem = collapse(publisher.cells, self.day, settings.supply)
        if problem and name not in self._protected:
            self.warnings.append(f"Publisher {name} has no earlier plan, so it is planned anyway: {problem}")
            return None
        return problem
