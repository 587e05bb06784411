"""Files that repeat others count once, and rows that merely look alike do not."""

import gzip
import os

import pytest

from repbid.errors import InputError
from repbid.logs.fields import wanted_columns
from repbid.logs.files import local
from repbid.logs.files.dataset import LogDataset
from repbid.logs.formats import format_of
from repbid.store.delta import Warehouse
from tests.logs.support import HEADER, csv_text, prices_of, read, settings_for, write

NOON = "2026-06-01T12:00:00Z"
ONE_ROW = csv_text([(NOON, "news", "CA", 1)])
HOUR = "NetworkBackfillImpressions_77_20260601_12"


def opened(folder, cached=None, **options):
    """The local files that would be scanned. No Spark is needed to choose them."""
    logs = settings_for(folder, **options).logs
    form = format_of(logs)
    dataset = LogDataset.open(None, logs, least_bytes=0)
    dataset.drop_copies(form.sniff, wanted_columns(logs, form.defaults), cached or {})
    return dataset, [os.path.relpath(file.path, folder) for file in dataset.files]


def test_the_oldest_of_equal_files_stays(tmp_path):
    for age, name in enumerate(["a.csv", "again/b.csv", "c.csv"]):
        os.utime(write(tmp_path / name, ONE_ROW), (100 - age, 100 - age))
    write(tmp_path / "same size.csv", ONE_ROW.replace("CA", "NY"))
    write(tmp_path / "same row twice.csv", csv_text([(NOON, "news", "CA", 1)] * 2))
    dataset, names = opened(tmp_path)
    assert names == ["c.csv", "same row twice.csv", "same size.csv"]
    (warning,) = dataset.warnings
    assert f"{tmp_path}/a.csv is a copy of {tmp_path}/c.csv" in warning


def test_idle_hours_and_other_partitions_are_no_copies(tmp_path):
    for name in ("1.csv", "2.csv"):
        write(tmp_path / "idle" / name, csv_text([]))
        write(tmp_path / "empty" / name, "")
    no_region = csv_text([(NOON, "news", 1)], ("timestamp", "publisher", "price"))
    for folder in ("batch=1/region=CA", "batch=1/region=NY", "batch=2/region=NY"):
        write(tmp_path / folder / "a.csv", no_region)
    dataset, names = opened(tmp_path)
    assert (len(names), "batch=2/region=NY/a.csv" in names, len(dataset.warnings)) == (6, False, 1)


def test_large_files_are_compared_to_their_ends_and_only_once(tmp_path, monkeypatch):
    side = [(NOON, "news", "CA", 1)] * 6000
    for name, price in {"a": 2, "b": 2, "c": 3}.items():
        write(tmp_path / name, csv_text([*side, (NOON, "news", "CA", price), *side]))
    first, names = opened(tmp_path)
    assert names == ["a", "c"]
    monkeypatch.delattr(local, "_reading")  # With the digests of the first run, no file is opened.
    second, names = opened(tmp_path, first.digests)
    assert (names, second.warnings) == (["a", "c"], first.warnings)


@pytest.mark.parametrize(
    ("form", "names", "kept", "warning"),
    [
        (
            "gam_impressions",
            [f"{HOUR}.csv", f"late/{HOUR}_corrected", f"{HOUR[:-1]}3"],
            [2, 1],
            "Passed over",
        ),
        ("csv", [HOUR, f"{HOUR}_corrected"], [1], "Passed over"),
        ("gam_impressions", ["a/noon", "a/noon_corrected", "b/noon"], [1, 2], "Passed over"),
        ("csv", ["noon.csv", "noon_corrected.csv"], [0, 1], "Both"),
        ("gam_impressions", [f"{HOUR}_corrected"], [0], None),
    ],
)
def test_a_corrected_file_replaces_its_original(tmp_path, form, names, kept, warning):
    for price, name in enumerate(names):
        write(tmp_path / name, csv_text([(NOON, "news", "CA", price)]))
    dataset, found = opened(tmp_path, format=form, publisher="news")
    assert found == [names[index] for index in kept]
    assert [text[: len(warning)] for text in dataset.warnings] == ([warning] if warning else [])


def test_a_delta_table_anywhere_among_the_files_is_refused(tmp_path):
    write(tmp_path / "old" / "_delta_log" / "0.json", "{}")
    with pytest.raises(InputError, match="old is a Delta table"):
        opened(tmp_path)


def test_cached_counts_give_way_to_a_correction_and_ignore_a_copy(spark, tmp_path):
    def hour(*revenues):
        rows = [("2026-06-01-12:00:00", "CA", revenue) for revenue in revenues]
        return gzip.compress(csv_text(rows, ("Time", "Region", "EstimatedBackfillRevenue")).encode())

    folder, options = tmp_path / "logs", {"format": "gam_impressions", "publisher": "news", "cache": "always"}
    options["warehouse"] = Warehouse(spark, settings_for(folder).output)
    write(folder / f"{HOUR}.gz", hour(0.007, 0.003, 0.003))
    assert prices_of(read(spark, folder, **options)) == [("CA", 3, 2), ("CA", 7, 1)]
    corrected = write(folder / f"{HOUR}_corrected.gz", hour(0.004, 0.003, 0.003))
    assert prices_of(read(spark, folder, **options)) == [("CA", 3, 2), ("CA", 4, 1)]
    write(folder / "resent.gz", corrected.read_bytes())
    logs = read(spark, folder, **options)
    assert (prices_of(logs), logs.files_read) == ([("CA", 3, 2), ("CA", 4, 1)], 0)
    assert ["corrected:" in logs.warnings[0], "resent.gz is a copy" in logs.warnings[1]] == [True, True]


def test_files_with_dated_titles_are_read_together(spark, tmp_path):
    for day in range(1, 9):
        titles = f"Auctions\nExported on {day} June\n"
        write(tmp_path / f"{day}.csv", titles + csv_text([(NOON, "news", "CA", day)], HEADER))
    dataset, _ = opened(tmp_path)
    form = format_of(dataset.logs)
    assert len(dataset.groups(dataset.files, form.sniff, wanted_columns(dataset.logs, form.defaults))) == 1
    write(tmp_path / "_ignored.csv", ONE_ROW)
    write(tmp_path / "same.csv", (tmp_path / "1.csv").read_text())
    logs = read(spark, f"file://{tmp_path}")  # At a URI, Spark lists the folder and keeps the chosen files.
    assert (prices_of(logs), logs.rejects) == ([("CA", day, 1) for day in range(1, 9)], {})
    assert len(logs.warnings) == 2


def test_a_glob_passes_over_files_that_a_writer_has_not_committed(tmp_path):
    logs = tmp_path / ".data"
    for price, folder in enumerate(("1", "1/_temporary/0", "_started=2")):
        write(logs / folder / "a.csv", csv_text([(NOON, "news", "CA", price)]))
    dataset, _ = opened(logs / "**" / "*.csv")
    assert [file.folder for file in dataset.files] == [f"{logs}/1", f"{logs}/_started=2"]


def test_a_folder_that_cannot_be_listed_is_refused(tmp_path, monkeypatch):
    for folder in ("open", "locked"):
        write(tmp_path / folder / "a.csv", ONE_ROW)
    scandir = os.scandir

    def locked(path):  # Root may list any folder, whatever its mode.
        if path.endswith("locked"):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", locked)
        with pytest.raises(InputError, match="locked: Permission denied"):
            opened(tmp_path)
