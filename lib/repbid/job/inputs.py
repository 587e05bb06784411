"""A job's checked inputs, and how they and the logs are dealt out to publishers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import TypeVar

from pyspark.sql import SparkSession

from repbid.job.counted import counted_until
from repbid.job.dates import days
from repbid.logs import Logs, read_logs
from repbid.model.contract import Contract, Delivery, SupplyOverride
from repbid.model.histogram import Cells
from repbid.model.near_misses import publisher_lookalikes
from repbid.planning import PublisherInputs, history_start
from repbid.settings import Settings
from repbid.store.delta import Warehouse

_Row = TypeVar("_Row", Contract, Delivery, SupplyOverride)


@dataclass(frozen=True)
class Inputs:
    """Valid settings, and the sheets that they name. ``check`` makes one."""

    settings: Settings
    contracts: tuple[Contract, ...]
    delivery: tuple[Delivery, ...] | None
    forecast: tuple[SupplyOverride, ...] | None
    as_of: datetime | None = None  #: Set in a replan.
    warnings: tuple[str, ...] = ()  #: What deserves a look in the sheets.

    @cached_property
    def contracts_of(self) -> Mapping[str, tuple[Contract, ...]]:
        """The contracts of each publisher that has any."""
        return _by_publisher(self.contracts)

    def at(self, as_of: datetime) -> "Inputs":
        """The inputs of a replan from ``as_of``. Delivery that the server counted is cut off there."""
        if not self.settings.serve.delivery:
            return replace(self, as_of=as_of)
        delivery = counted_until(as_of, self.settings, self.contracts, self.delivery or ())
        return replace(self, as_of=as_of, delivery=tuple(delivery))

    def log_stop(self, day: date) -> date:
        """The day after the last one whose logs a plan for ``day`` reads."""
        return day + timedelta(self.as_of is not None)

    def logs(
        self, spark: SparkSession, start: date, end: date, *, stop: date, cache: Warehouse | None
    ) -> Logs:
        """Read, once, all the logs before ``stop`` that the plans of ``start`` to ``end`` need."""
        first = min(history_start(self.settings, self.contracts, day) for day in days(start, end))
        priced_from = start - timedelta(self.settings.landscape.lookback_days)
        targetings = {name: [c.targeting for c in own] for name, own in self.contracts_of.items()}
        logs = read_logs(
            spark,
            self.settings,
            first,
            stop,
            priced_from=priced_from,
            cache=cache,
            as_of=self.as_of,
            targetings=targetings,
        )
        return replace(
            logs, warnings=(*logs.warnings, *publisher_lookalikes(self.contracts_of, logs.publishers))
        )

    def for_day(self, logs: Logs, day: date) -> Iterator[PublisherInputs]:
        """Each publisher's inputs, as a read of the logs for this day alone would give them."""
        first = history_start(self.settings, self.contracts, day)
        for publisher in self.publishers(logs, sorted({*logs.publishers, *self.contracts_of})):
            cells = publisher.cells.between(first, self.log_stop(day))
            if cells.segments or publisher.contracts:
                yield replace(publisher, cells=cells, as_of=self.as_of)

    def publishers(self, logs: Logs, names: Iterable[str]) -> Iterator[PublisherInputs]:
        """Each named publisher's sheets and all its logs. They are built one at a time, to save memory."""
        delivery, forecast = _by_publisher(self.delivery or ()), _by_publisher(self.forecast or ())
        for name in names:
            yield PublisherInputs(
                name,
                logs.publishers[name] if name in logs.publishers else Cells.empty(),
                self.contracts_of.get(name, ()),
                None if self.delivery is None else delivery.get(name, ()),
                None if self.forecast is None else forecast.get(name, ()),
            )


def _by_publisher(rows: Iterable[_Row]) -> dict[str, tuple[_Row, ...]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.publisher].append(row)
    return {publisher: tuple(group) for publisher, group in groups.items()}
