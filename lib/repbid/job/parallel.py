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

#: The books that go to the executors in one Spark job, in bytes.
WAVE_BYTES = 64 << 20


class Outcome(NamedTuple):
    """A publisher's plan, or why there is none."""

    publisher: str
    plan: PublisherPlan | None
    failure: str | None = None


def plan_books(
    spark: SparkSession, books: Iterable[PublisherInputs], count: int, day: date, settings: Settings
) -> Iterator[Outcome]:
    """Plan about ``count`` books, sorted by publisher. One publisher's failure leaves the others alone."""
    if settings.run.solve_on == "executors":
        outcomes = _on_executors(spark, books, day, settings)
    else:
        workers = settings.run.workers or max(1, min(cpu_count(), count // PUBLISHERS_PER_WORKER))
        # Idle workers would hold their memory while the tables are written.
        pool = Parallel(workers, return_as="generator", max_nbytes=None, idle_worker_timeout=2)
        outcomes = pool(delayed(_plan)(book, day, settings) for book in books)
    for done, outcome in enumerate(outcomes, start=1):
        if done % 100 == 0:
            log.info(f"Planned {done:,} of {count:,} publishers")
        yield outcome


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _plan(book: PublisherInputs, day: date, settings: Settings) -> Outcome:
    try:
        # The number of BLAS threads changes the rounding, and the tables must not depend on the place.
        with _thread_pools().limit(limits=1):
            return Outcome(book.publisher, plan_publisher(book, day, settings))
    except RepbidError as error:
        return Outcome(book.publisher, None, str(error))
    except Exception:
        return Outcome(book.publisher, None, f"Planning hit a fault in repbid:\n{traceback.format_exc()}")


def _on_executors(
    spark: SparkSession, books: Iterable[PublisherInputs], day: date, settings: Settings
) -> Iterator[Outcome]:
    plan_batches = partial(_plan_batches, day=day, settings=settings)
    for wave in _waves(books):
        frame = from_arrow(spark, pa.table({"book": pa.array(wave, pa.binary())}))
        tasks = min(len(wave), settings.run.workers or max(1, len(wave) // 4))
        planned = to_arrow(frame.repartition(tasks).mapInArrow(plan_batches, "outcome binary"))
        outcomes = (pickle.loads(outcome.as_py()) for outcome in planned["outcome"])
        yield from sorted(outcomes, key=lambda outcome: outcome.publisher)


def _waves(books: Iterable[PublisherInputs]) -> Iterator[list[bytes]]:
    wave: list[bytes] = []
    size = 0
    for book in books:
        wave.append(pickle.dumps(book))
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
        for book in batch["book"]:
            outcome = _plan(pickle.loads(book.as_py()), day, settings)
            yield pa.record_batch({"outcome": pa.array([pickle.dumps(outcome)], pa.binary())})
