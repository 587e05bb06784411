"""Chooses the way to reach log files."""

from pyspark.sql import SparkSession

from repbid.files import is_uri
from repbid.logs.files.connect import ConnectStorage
from repbid.logs.files.hadoop import HadoopStorage
from repbid.logs.files.listing import Storage
from repbid.logs.files.local import LocalStorage
from repbid.spark.compat import hadoop_path


def storage_at(spark: SparkSession, location: str) -> Storage:
    """The way to reach the files at a location."""
    if not is_uri(location):
        return LocalStorage()
    if (found := hadoop_path(spark, location)) is None:
        return ConnectStorage(spark)
    return HadoopStorage(spark._jvm, found[0])
