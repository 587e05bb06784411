"""Writes one small file to a Hadoop URI."""

from pyspark.sql import SparkSession

from repbid.errors import InputError
from repbid.spark.compat import hadoop_path


def upload_text(spark: SparkSession, uri: str, text: str) -> None:
    """Replace the file at ``uri``. An object store shows the whole of it or nothing."""
    if (found := hadoop_path(spark, uri)) is None:
        raise InputError(f"{uri} cannot be written over Spark Connect. Name a local file, and copy it there.")
    file_system, path = found
    if uri.endswith("/") or file_system.isDirectory(path):
        raise InputError(f"{uri} is a folder. Name a file.")
    stream = file_system.create(path, True)
    try:
        stream.write(bytearray(text.encode()))
    finally:
        stream.close()
