"""Gets a Spark session that can read and write Delta."""

from repbid.spark.launch import local_session
from repbid.spark.session import forgets, job_session, light_work, scoped_conf, spark_session

__all__ = ["forgets", "job_session", "light_work", "local_session", "scoped_conf", "spark_session"]
