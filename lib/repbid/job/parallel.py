"""Plans many publishers at once, in processes on the driver or on Spark's executors."""

import pickle
import traceback
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cache, partial
from typing import NamedTuple

import pyarrow as pa
from joblib import Parallel, cpu_count, delayed
from pyspark.sql import SparkSession
from threadpoolctl import ThreadpoolController

from repbid.errors import RepbidError
from repbid.planning import PublisherInputs, PublisherPlan, plan_publisher
from repbid.progress import log
from repbid.settings import Settings
from repbid.spark.compat import from_arrow, to_arrow

#: Starting worker processes takes about as long as planning this many small publishers.
PUBLISHERS_PER_WORKER = 25

#: The most bytes of pickled inputs that go to the executors in one Spark job.
WAVE_BYTES = 64 << 20


class Outcome(NamedTuple):
    """A publisher's plan, or why there is none."""

    publisher: str
    plan: PublisherPlan | None
    failure: str | None = None


def plan_publishers(
    spark: SparkSession, publishers: Iterable[PublisherInputs], count: int, day: date, settings: Settings
) -> Iterator[Outcome]:
    """Plan about ``count`` publishers, given in order of name. The failure of one spares the others."""
    if settings.run.solve_on == "executors":
        outcomes = _on_executors(spark, publishers, day, settings)
    else:
        workers = settings.run.workers or max(1, min(cpu_count(), count // PUBLISHERS_PER_WORKER))
        # Idle workers would hold their memory while the tables are written.
        pool = Parallel(workers, return_as="generator", max_nbytes=None, idle_worker_timeout=2)
        outcomes = pool(delayed(_plan)(inputs, day, settings) for inputs in publishers)
    for done, outcome in enumerate(outcomes, start=1):
        if done % 100 == 0:
            log.info(f"Planned {done:,} of {count:,} publishers")
        yield outcome


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _plan(inputs: PublisherInputs, day: date, settings: Settings) -> Outcome:
    try:
        # The number of BLAS threads changes the rounding, so it is the same wherever this runs.
        with _thread_pools().limit(limits=1):
            return Outcome(inputs.publisher, plan_publisher(inputs, day, settings))
    except RepbidError as error:
        return Outcome(inputs.publisher, None, str(error))
    except Exception:
        return Outcome(inputs.publisher, None, f"Planning hit a fault in repbid:\n{traceback.format_exc()}")


def _on_executors(
    spark: SparkSession, publishers: Iterable[PublisherInputs], day: date, settings: Settings
) -> Iterator[Outcome]:
    plan_batches = partial(_plan_batches, day=day, settings=settings)
    for wave in _waves(publishers):
        frame = from_arrow(spark, pa.table({"inputs": pa.array(wave, pa.binary())}))
        tasks = min(len(wave), settings.run.workers or max(1, len(wave) // 4))
        planned = to_arrow(frame.repartition(tasks).mapInArrow(plan_batches, "outcome binary"))
        outcomes = (pickle.loads(outcome.as_py()) for outcome in planned["outcome"])
        yield from sorted(outcomes, key=lambda outcome: outcome.publisher)


def _waves(publishers: Iterable[PublisherInputs]) -> Iterator[list[bytes]]:
    wave: list[bytes] = []
    size = 0
    for inputs in publishers:
        wave.append(pickle.dumps(inputs))
        size += len(wave[-1])
        if size >= WAVE_BYTES:
            yield wave
            wave, size = [], 0
    if wave:
        yield wave


def _plan_batches(
    batches: Iterable[pa.RecordBatch], day: date, settings: Settings
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for inputs in batch["inputs"]:
            outcome = _plan(pickle.loads(inputs.as_py()), day, settings)
            yield pa.record_batch({"outcome": pa.array([pickle.dumps(outcome)], pa.binary())})
