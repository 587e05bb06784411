"""Everything that a job reads and checks before it touches the logs."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from os import PathLike
from typing import Protocol, TypeVar

from pyspark.sql import SparkSession

from repbid.contracts import read_contracts, read_delivery, read_forecast
from repbid.errors import InputError, SetupError
from repbid.job.counted import counted_delivery, until
from repbid.job.dates import days
from repbid.logs import Logs, read_logs
from repbid.model.contract import Contract, Delivery, SupplyOverride
from repbid.model.histogram import Cells
from repbid.model.near_misses import publisher_lookalikes
from repbid.planning import PublisherInputs, history_start
from repbid.progress import log
from repbid.settings import Settings, load_settings
from repbid.settings.file import contracts_section, spark_section
from repbid.settings.sheets import SheetSettings
from repbid.spark.fetch import SparkFetch
from repbid.store.delta import Warehouse

#: A settings file's path, or settings that are already loaded.
Config = str | PathLike[str] | Settings


class _OfPublisher(Protocol):
    @property
    def publisher(self) -> str: ...


_Row = TypeVar("_Row", bound=_OfPublisher)


@dataclass(frozen=True)
class Inputs:
    """Valid settings, and the small tables that they name."""

    settings: Settings
    contracts: tuple[Contract, ...]
    delivery: tuple[Delivery, ...] | None
    forecast: tuple[SupplyOverride, ...] | None
    as_of: datetime | None = None  #: Set in a replan.
    warnings: tuple[str, ...] = ()  #: What deserves a look in those tables.

    @cached_property
    def contracts_of(self) -> Mapping[str, tuple[Contract, ...]]:
        """The contracts of each publisher that has any."""
        return _by_publisher(self.contracts)

    def at(self, as_of: datetime) -> "Inputs":
        """The inputs of a replan."""
        if not self.settings.serve.delivery:
            return replace(self, as_of=as_of)
        delivery = until(as_of, self.settings, self.contracts, self.delivery or ())
        return replace(self, as_of=as_of, delivery=tuple(delivery))

    def log_stop(self, day: date) -> date:
        """The day after the last one whose logs a plan for ``day`` reads."""
        return day + timedelta(self.as_of is not None)

    def logs(
        self, spark: SparkSession, start: date, end: date, *, stop: date, cache: Warehouse | None
    ) -> Logs:
        """One read of the logs before ``stop`` that serves to plan every day from ``start`` to ``end``."""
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
        for publisher in self.books(logs, sorted({*logs.publishers, *self.contracts_of})):
            cells = publisher.cells.between(first, self.log_stop(day))
            if cells.segments or publisher.contracts:
                yield replace(publisher, cells=cells, as_of=self.as_of)

    def books(self, logs: Logs, publishers: Iterable[str]) -> Iterator[PublisherInputs]:
        """All that the planner needs of each publisher, built one at a time."""
        delivery, forecast = _by_publisher(self.delivery or ()), _by_publisher(self.forecast or ())
        for name in publishers:
            yield PublisherInputs(
                name,
                logs.publishers[name] if name in logs.publishers else Cells.empty(),
                self.contracts_of.get(name, ()),
                None if self.delivery is None else delivery.get(name, ()),
                None if self.forecast is None else forecast.get(name, ()),
            )


def settings_of(config: Config) -> Settings:
    """The settings alone, for a job that reads no contracts."""
    return config if isinstance(config, Settings) else load_settings(config)


def check(config: Config, *, spark: SparkSession | None = None) -> Inputs:
    """Validate the settings and the contracts. Raises one ``InputError`` with all of their problems.

    Spark starts only if an input is in a catalog or at a Hadoop URI.
    """
    settings = config if isinstance(config, Settings) else _load(config, spark)
    fetch = SparkFetch(spark, settings.spark)
    logs, zone = settings.logs, settings.timezone
    problems: list[str] = []
    warnings: list[str] = []

    def sheet(section: SheetSettings) -> SheetSettings:
        defaults = {"publisher": logs.publisher} if logs.publisher else {}
        return section.model_copy(update={"defaults": defaults | section.defaults})

    def gather(read: Callable[[], list[_Row]]) -> tuple[_Row, ...]:
        try:
            return tuple(read())
        except InputError as error:
            problems.extend(error.problems)
            return ()

    contracts = gather(
        lambda: read_contracts(
            sheet(settings.contracts),
            logs.segment_by,
            fetch=fetch,
            timezone=zone,
            multi_valued=logs.list_columns | logs.key_value_columns,
            ignore_case=logs.ignore_case,
            assumed_delivery=not (settings.delivery or settings.serve.delivery or logs.records_wins),
            warn=warnings.append,
        )
    )
    delivery = forecast = None
    if delivered := settings.delivery:
        delivery = gather(
            lambda: read_delivery(sheet(delivered), fetch=fetch, timezone=zone, warn=warnings.append)
        )
    if settings.serve.delivery and not problems:
        delivery = tuple(counted_delivery(settings, contracts, delivery or ()))
    if expected := settings.forecast:
        forecast = gather(lambda: read_forecast(sheet(expected), logs.segment_by, fetch=fetch, timezone=zone))
    if len(contracts) > settings.limits.max_contracts:
        problems.append(
            f"{settings.contracts.name}: contract_id has {len(contracts):,} values, over "
            f"limits.max_contracts ({settings.limits.max_contracts:,}). Remove contracts that have ended, "
            "or raise the limit."
        )
    if problems:
        raise InputError(problems)
    for warning in warnings:
        log.warning(warning)
    return Inputs(settings, contracts, delivery, forecast, warnings=tuple(warnings))


def _load(path: str | PathLike[str], spark: SparkSession | None) -> Settings:
    """Load settings. If they are bad but do say where the contracts are, report on those too."""
    try:
        return load_settings(path)
    except InputError as error:
        problems = error.problems
    with suppress(ValueError, SetupError):
        section, names = contracts_section(path)
        try:
            read_contracts(section, names, fetch=SparkFetch(spark, spark_section(path)))
        except InputError as error:
            problems += error.problems
    raise InputError(problems)


def _by_publisher(rows: Iterable[_Row]) -> dict[str, tuple[_Row, ...]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.publisher].append(row)
    return {publisher: tuple(group) for publisher, group in groups.items()}
