"""A Delta table at ``logs.path``. Its columns are read as those of Parquet files are."""

from repbid.logs.formats import parquet

FORMAT = parquet.FORMAT._replace(is_table=True)
