"""Brings small inputs from Hadoop URIs and catalog tables to the driver."""

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from repbid.errors import InputError
from repbid.settings.job import SparkSettings
from repbid.spark.compat import to_arrow
from repbid.spark.failures import explained
from repbid.spark.session import job_session

#: Far above any contract book, delivery table or forecast, and far below a log given by mistake.
MAX_ROWS = 20_000_000


class SparkFetch:
    """Reads through Spark, which starts only when something is asked for."""

    def __init__(self, spark: SparkSession | None, settings: SparkSettings | None = None) -> None:
        self._spark, self._settings = spark, settings

    def frame(
        self, *, path: str | None = None, table: str | None = None, format: str | None = None
    ) -> pa.Table:
        """The rows of a catalog table, or of the files at a path."""
        with job_session(self._spark, self._settings) as spark:
            try:
                rows = spark.table(table) if table else spark.read.load(path, format=format)
                fetched = to_arrow(rows.limit(MAX_ROWS + 1))
            except AnalysisException as error:
                if explained(error):
                    raise
                said = str(error).splitlines()[0]
                raise InputError(f"{table or path} cannot be read. Check the name. {said}") from None
        if fetched.num_rows > MAX_ROWS:
            raise InputError(f"{table or path} has over {MAX_ROWS:,} rows. Sum it by day first.")
        return fetched

    def bytes(self, uri: str) -> bytes:
        """The contents of one file."""
        contents = self.frame(path=uri, format="binaryFile")["content"]
        if len(contents) != 1:
            raise InputError(f"{uri} matches {len(contents)} files that are not empty. Name one file.")
        return contents[0].as_py()
