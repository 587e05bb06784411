"""The scan is plain DataFrame code: a format is one file, and the session's options change no result."""

import ast
import shutil
import subprocess
import sys
from contextlib import nullcontext
from math import inf
from pathlib import Path

import pandas as pd
import pytest

import repbid
from repbid.errors import SetupError
from repbid.logs import formats
from repbid.logs.cache.manifest import ScanJob
from repbid.logs.files.dataset import LogDataset
from repbid.logs.files.groups import FileGroup
from repbid.logs.scan import options
from repbid.logs.scan.labels import Labelings
from repbid.logs.scan.scanner import Scanner
from repbid.logs.scan.times import Clock
from repbid.logs.sources import Sources
from repbid.settings import load_settings
from repbid.settings.logs import FORMATS
from repbid.spark import option, scoped_conf
from tests.logs.support import FIRST, HEADER, csv_text, prices_of, read, read_with, settings_for, write

PACKAGE = Path(repbid.__file__).parent
EXAMPLES = Path(__file__).parents[2] / "conf" / "formats"

#: Lines such as ``timestamp=2026-06-01 publisher=news price=1.5``.
LOGFMT = """
from pyspark.sql import functions as F
from repbid.logs.files.json_keys import JsonLines
from repbid.logs.formats import Format
from repbid.logs.raw import Field, RawFrame

def load(spark, group, wanted, logs):
    pairs = F.str_to_map("value", F.lit(" "), F.lit("="))
    return RawFrame(logs.name, group.load(spark.read.format("text")), lambda name: Field(pairs[name]))

FORMAT = Format(lambda file, wanted, logs: JsonLines(), load)
"""


def test_a_new_format_is_one_new_file(spark, tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE, tmp_path / "lib" / "repbid")
    write(copy / "logs" / "formats" / "logfmt.py", LOGFMT)
    accepts = "from repbid.settings.logs import LogSettings; LogSettings(path='logs', format='logfmt')"
    subprocess.run([sys.executable, "-c", accepts], cwd=copy.parent, check=True)

    monkeypatch.setattr(formats, "__path__", [str(copy / "logs" / "formats")])
    lines = [f"timestamp=2026-06-01 publisher=news region=CA price={price}\n" for price in (1.5, 1.5, -1)]
    settings = settings_for(write(tmp_path / "a.log", "".join(lines)), max_reject_share=0.5)
    logfmt = settings.logs.model_copy(update={"format": "logfmt"})
    logs = read_with(spark, settings.model_copy(update={"logs": logfmt}))
    assert (prices_of(logs), logs.rejects) == ([("CA", 1.5, 2)], {"negative price": 1})


def test_nothing_else_in_the_scan_asks_for_the_format_or_holds_sql():
    users = {"format": set(), "expr": set(), "selectExpr": set(), "persist": set()}
    for path in (PACKAGE / "logs").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            is_used = isinstance(node, ast.Attribute) and node.attr in users
            if is_used and (node.attr != "format" or ast.unparse(node.value).endswith("logs")):
                users[node.attr].add(path.relative_to(PACKAGE / "logs").as_posix())
    assert users == {"format": {"formats/__init__.py"}, "expr": set(), "selectExpr": set(), "persist": set()}


def test_every_format_gives_the_same_typed_rows(spark):
    schemas = {}
    for settings in map(load_settings, EXAMPLES.glob("*.toml")):
        dataset = LogDataset.open(
            spark, settings.logs, least_bytes=inf, is_table=formats.format_of(settings.logs).is_table
        )
        scanner = Scanner(
            Sources(dataset),
            settings,
            Clock("UTC", False),
            FIRST,
            Labelings.of(None, settings.logs, ()),
            False,
        )
        rows = scanner.rows([ScanJob(dataset.files, frozenset([FIRST]))], every_day=True)
        schemas[settings.logs.format] = tuple(rows.dtypes)
    assert set(schemas) == set(FORMATS)
    assert len(set(schemas.values())) == 1


def test_no_result_depends_on_an_option_that_could_not_be_set(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(options, "scoped_conf", lambda *_: nullcontext())
    # Each is 02:30 in Tokyo. Adak's clocks skip that time on that day.
    times = [
        "2026-03-08 02:30",
        "2026/03/08 02:30:00",
        "2026-03-07T17:30:00Z",
        "2026-03-07 18:30:00.5 +01:00",
    ]
    rows = [(time, "news", "CA", 1) for time in (*times, "1e400", "2026-02-30")]
    rows += [(times[0], "news", "CA", "1d", ""), (times[0], "news", "CA", 1, "extra", "cells")]
    write(tmp_path / "csv" / "id=007" / "a.csv", csv_text(rows, (*HEADER, "unread")).replace(",1\n", ",1,\n"))
    write(tmp_path / "pattern.csv", csv_text([("08.03.2026 02:30", "news", "007", 1)]))
    wall = pd.DataFrame([(pd.Timestamp(times[0]), "news", 1.0)], columns=[*HEADER[:2], "price"])
    (tmp_path / "parquet" / "id=007").mkdir(parents=True)
    wall.to_parquet(tmp_path / "parquet" / "id=007" / "a.parquet", coerce_timestamps="us")
    day = FIRST.replace(month=3, day=8)
    shared = {"timezone": "Asia/Tokyo", "first": day, "max_reject_share": 0.5}
    by_folder = {"columns": {"segments": {"region": "id"}}, **shared}
    with scoped_conf(spark, {"spark.sql.session.timeZone": "America/Adak", "spark.sql.ansi.enabled": "true"}):
        text = read(spark, tmp_path / "csv", **by_folder)
        patterned = read(spark, tmp_path / "pattern.csv", time_format="dd.MM.yyyy HH:mm", **shared)
        typed = read(spark, tmp_path / "parquet", format="parquet", **by_folder)
    assert text.rejects == {"malformed row": 1, "unreadable time": 2, "unreadable price": 1}
    for logs, count in ((text, len(times)), (patterned, 1), (typed, 1)):
        assert prices_of(logs) == [("007", 1, count)]
        assert logs.publishers["news"].hours == {day.toordinal(): 1 << 2}
    lossy = scoped_conf(spark, {"spark.sql.files.ignoreCorruptFiles": "true"})
    with lossy, pytest.raises(SetupError, match="ignoreCorruptFiles would misread"):
        read(spark, tmp_path / "csv")


def test_the_scan_tunes_only_what_the_session_has_left_alone(spark, tmp_path):
    size, cost = "spark.sql.files.maxPartitionBytes", "spark.sql.files.openCostInBytes"
    with scoped_conf(spark, {size: "1g"}), options.scanning(spark, settings_for(tmp_path)):
        assert (option(spark, size), option(spark, cost)) == ("1g", "131072")
    assert (option(spark, size), option(spark, cost)) == (None, None)


@pytest.mark.parametrize(("padding", "is_filtered"), [(0, True), (2**22, False)])
def test_small_files_are_picked_from_their_folder_and_large_ones_named(spark, tmp_path, padding, is_filtered):
    for name in "abcde":
        write(tmp_path / f"{name}.txt", name + " " * padding)
    *files, _ = sorted(LogDataset.open(spark, settings_for(tmp_path).logs, least_bytes=inf).files)
    rows = FileGroup(None, files).load(spark.read.format("text"))
    assert sorted(row.value.strip() for row in rows.collect()) == list("abcd")
    assert ("file_path" in rows._jdf.queryExecution().toString()) == is_filtered
