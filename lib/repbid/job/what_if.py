"""Tries a proposed contract against the real logs and the contracts already sold."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

from pyspark.sql import SparkSession

from repbid.contracts import parse_contracts
from repbid.errors import RepbidError
from repbid.job import units
from repbid.job.check import Config, check
from repbid.job.dates import parse_day
from repbid.planning.what_if import WhatIf, assess
from repbid.progress import log
from repbid.spark import job_session
from repbid.store.delta import Warehouse
from repbid.store.earlier_plans import earlier_plans


def what_if(
    config: Config, date: date | str, contract: Mapping[str, object], *, spark: SparkSession | None = None
) -> WhatIf:
    """Whether a new contract fits, what it displaces, and what each target would cost. Nothing is written.

    ``contract`` holds the columns of a row of the contracts table. Only logs and plans before ``date`` count.
    """
    inputs = check(config, spark=spark)
    settings = inputs.settings
    day = parse_day(date, settings)
    (proposal,) = parse_contracts(
        [contract],
        settings.logs.segment_by,
        name="The proposal",
        timezone=settings.timezone,
        multi_valued=settings.logs.list_columns | settings.logs.key_value_columns,
        ignore_case=settings.logs.ignore_case,
    )
    with job_session(spark, settings.spark) as spark:
        # The labels of multi-valued columns must keep the values that the proposal names.
        logs = replace(inputs, contracts=(*inputs.contracts, proposal)).logs(
            spark, day, day, stop=day, cache=None
        )
    (publisher,) = inputs.publishers(logs, [proposal.publisher])
    units.require_same_unit(units.price_ratios(publisher, day, proposal.end_date).values(), settings)
    try:
        with job_session(spark):
            earlier = earlier_plans(Warehouse(spark, settings.output), publisher.contracts, day)
        publisher = earlier.add_to(publisher)
    except RepbidError as error:  # Whoever asks may have access to the logs and not to the tables.
        log.warning(f"The earlier plans cannot be read, so the answer does not allow for them. {error}")
    return assess(publisher, day, settings, proposal)
