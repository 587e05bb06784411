"""Gets a Spark session that can read and write Delta."""

from repbid.spark.launch import local_session
from repbid.spark.options import light_work, option, scoped_conf
from repbid.spark.session import catalog_is_temporary, job_session, spark_session

__all__ = [
    "catalog_is_temporary",
    "job_session",
    "light_work",
    "local_session",
    "option",
    "scoped_conf",
    "spark_session",
]
