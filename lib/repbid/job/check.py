"""Reads and validates the settings and the sheets that they name, before a job touches the logs."""

from collections.abc import Callable
from contextlib import suppress
from os import PathLike
from typing import TypeVar

from pyspark.sql import SparkSession

from repbid.contracts import read_contracts, read_delivery, read_forecast
from repbid.errors import InputError, SetupError
from repbid.job.counted import counted_delivery
from repbid.job.inputs import Inputs
from repbid.progress import log
from repbid.settings import Settings, load_settings
from repbid.settings.file import contracts_section, spark_section
from repbid.settings.sheets import SheetSettings
from repbid.spark.fetch import SparkFetch

#: A settings file's path, or settings that are already loaded.
Config = str | PathLike[str] | Settings

_Row = TypeVar("_Row")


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
        """The section, with ``logs.publisher`` as the publisher of rows that name none."""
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
            currency=logs.currency,
            warn=warnings.append,
        )
    )
    delivery = forecast = None
    if delivered := settings.delivery:
        delivery = gather(
            lambda: read_delivery(
                sheet(delivered), fetch=fetch, timezone=zone, currency=logs.currency, warn=warnings.append
            )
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
