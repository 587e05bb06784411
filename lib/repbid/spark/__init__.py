"""Gets a Spark session that can read and write Delta."""

from repbid.spark.launch import local_session
from repbid.spark.session import job_session, light_work, scoped_conf, spark_session

__all__ = ["job_session", "light_work", "local_session", "scoped_conf", "spark_session"]
