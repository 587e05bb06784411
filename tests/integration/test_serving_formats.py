"""Tables of format 2 open whole and take new days, as those of format 1 do in tests/store."""

from tests.store import test_released_formats as formats


def test_format_2_is_served_reported_and_extended(spark, tmp_path):
    formats.test_released_tables_are_served_reported_and_extended(spark, tmp_path, "format_2")
