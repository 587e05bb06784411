"""Logs as people and other systems save them: each gives the clean file's cells, or a clear refusal."""

import bz2
import gzip
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from repbid.errors import InputError
from tests.logs.support import HEADER, csv_text, everything, prices_of, random_rows, read, write

ROWS = [
    ("2026-06-01T10:00:00Z", "news", "Zürich", 1.25),
    ("2026-06-01T11:00:00Z", "news", 'a, "b"; c', 1230.5),
    ("2026-06-01T12:00:00Z", "news", "", None),
]
CLEAN = csv_text(ROWS)
COMMAS = [(*row[:3], price) for row, price in zip(ROWS, ("1,25", "1.230,50", ""), strict=True)]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def expect_clean(logs, publishers):
    assert logs.rejects == {}
    assert sorted(logs.publishers) == sorted(publishers)
    for name in publishers:
        assert prices_of(logs, name) == [("", 0, 1), ("Zürich", 1.25, 1), ('a, "b"%3B c', 1230.5, 1)], name


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def json_text(records, **options):
    return "".join(json.dumps(record, **options) + "\n" for record in records)


def save_all(folder, texts):
    """Each file gets its own name as its publisher, so that one read shows which were misread."""
    packers = {"gz": gzip.compress, "bz2": bz2.compress, "zst": zstd}
    for name, text in texts.items():
        text, encoding = text if isinstance(text, tuple) else (text, "utf-8")
        write(
            folder / name,
            packers.get(name.rpartition(".")[2], bytes)(text.replace("news", name).encode(encoding)),
        )


def test_csv_files_of_one_folder_may_all_differ(spark, tmp_path):
    texts = {
        "swapped.csv": csv_text([row[::-1] for row in ROWS], HEADER[::-1]),
        "upper.csv": csv_text(ROWS, [f" {name.upper()} " for name in HEADER]),
        "wider.csv": csv_text([(1, *row, "two\nlines") for row in ROWS], ("", *HEADER, "note")),
        "semicolons.csv": csv_text(COMMAS, delimiter=";"),
        "tabs.tsv": csv_text(ROWS, delimiter="\t"),
        "carets": csv_text(ROWS, delimiter="^"),
        "spelled.csv": CLEAN.replace("1230.5", '"$1,230.50"')
        .replace("1.25", " 125e-2 ")
        .replace(",,", ",,NULL"),
        "bom.csv": (CLEAN, "utf-8-sig"),
        "crlf.csv": CLEAN.replace("\n", "\r\n"),
        "cr.csv": CLEAN.replace("\n", "\r"),
        "unended.csv": CLEAN.rstrip("\n"),
        "gaps.csv": "\n" + CLEAN + "\n,,,\n" + csv_text([]) + "\x1a",
        "titled.csv": "sep=,\nAuctions of June,,,\n\n" + CLEAN,
        "utf16.txt": (csv_text(ROWS, delimiter="\t", lineterminator="\r\n"), "utf-16"),
        "windows.csv": (CLEAN, "cp1252"),
        "deep/er/a.csv.gz": CLEAN,
        "a.csv.bz2": CLEAN,
        "a.csv.zst": CLEAN,
    }
    save_all(
        tmp_path,
        {**texts, "header.csv": csv_text([]), "idle.gz": csv_text([]), "empty.csv": "", "_SUCCESS": ""},
    )
    write(tmp_path / "_late.csv", CLEAN)
    logs = read(spark, tmp_path, encoding="windows-1252")
    expect_clean(logs, texts)
    assert logs.warnings == (f"Spark does not read names that start with _. Rename {tmp_path}/_late.csv.",)


def test_json_files_of_one_folder_may_all_differ(spark, tmp_path):
    texts = {
        "plain.json": json_text(RECORDS),
        "upper.json": json_text({key.upper(): value for key, value in record.items()} for record in RECORDS),
        "sparse.json": json_text(
            {key: value for key, value in record.items() if value} for record in RECORDS
        ),
        "quoted.json": json_text({**record, "price": str(record["price"] or "")} for record in RECORDS),
        "commas.json": json_text(dict(zip(HEADER, row, strict=True)) for row in COMMAS),
        "bom.json": (json_text(RECORDS, ensure_ascii=False).replace("\n", "\r\n\r\n"), "utf-8-sig"),
        "a.json.gz": json_text(RECORDS),
    }
    save_all(tmp_path, {**texts, "empty.json": "\n"})
    expect_clean(read(spark, tmp_path, format="json"), texts)


def test_json_keys_may_be_nested_or_dotted(spark, tmp_path):
    for name, nest in {
        "nested": lambda r: {"Geo": {"region": r}},
        "dotted": lambda r: {"geo.region": r},
    }.items():
        save_all(tmp_path, {name: json_text({**record, **nest(record["region"])} for record in RECORDS)})
    logs = read(spark, tmp_path, format="json", columns={"segments": {"region": "geo.region"}})
    expect_clean(logs, ["nested", "dotted"])


def test_parquet_files_of_one_folder_may_all_differ(spark, tmp_path):
    frame = pd.DataFrame(RECORDS)
    instants = pd.to_datetime(frame.timestamp)
    wall = instants.dt.tz_convert("Asia/Tokyo").dt.tz_localize(None)
    frames = {
        "text": frame.assign(price=["1.25", "1230.5", ""]),
        "nanoseconds": frame.assign(timestamp=instants),
        "wall-nanoseconds": frame.assign(timestamp=wall),
        "wall": frame.assign(timestamp=wall.astype("datetime64[us]")),
        "epoch": frame.assign(
            timestamp=instants.astype("int64") // 10**6, price=frame.price.astype("float32")
        ),
        "upper": frame.iloc[:, ::-1].rename(columns=str.upper),
    }
    for name, rows in frames.items():
        rows.replace("news", name).to_parquet(tmp_path / f"{name}.parquet")
    frame[:0].to_parquet(tmp_path / "none.parquet")
    logs = read(spark, tmp_path, format="parquet", timezone="Asia/Tokyo")
    expect_clean(logs, frames)
    assert {mask for cells in logs.publishers.values() for mask in cells.hours.values()} == {0b111 << 19}


def test_ids_saved_as_floats_keep_their_spelling(spark, tmp_path):
    pd.DataFrame(RECORDS).assign(region=[300.0, 0.5, None]).to_parquet(tmp_path / "a.parquet")
    assert [region for region, *_ in prices_of(read(spark, tmp_path, format="parquet"))] == ["", "0.5", "300"]


def test_folders_may_stand_for_columns_at_any_uri(spark, tmp_path):
    text = csv_text(
        [(time, region, price) for time, _, region, price in ROWS], ("timestamp", "region", "price")
    )
    for name in ("007", "a%2Fb c"):
        write(tmp_path / "day=1" / f"publisher={name}" / "a [1].csv.gz", gzip.compress(text.encode()))
    write(tmp_path / "day=2" / "publisher=other" / "a.csv", text)
    expect_clean(read(spark, f"{tmp_path}/day={{0,1}}/*"), ["007", "a/b c"])
    expect_clean(read(spark, f"file://{tmp_path}/day=1"), ["007", "a/b c"])


def test_delta_and_catalog_tables_give_the_same_cells(spark, tmp_path):
    pd.DataFrame(RECORDS).assign(
        timestamp=lambda rows: pd.to_datetime(rows.timestamp).dt.as_unit("us")
    ).to_parquet(tmp_path / "a.parquet")
    rows = spark.read.parquet(str(tmp_path / "a.parquet"))
    rows.write.format("delta").partitionBy("publisher").save(str(tmp_path / "delta"))
    rows.createOrReplaceTempView("auction_view")
    logs = read(spark, tmp_path / "delta", format="delta")
    expect_clean(logs, ["news"])
    assert everything(read(spark, tmp_path, table="auction_view")) == everything(logs)
    with pytest.raises(InputError, match=r'is a Delta table. Set logs.format = "delta"'):
        read(spark, tmp_path / "delta", format="parquet")
    with pytest.raises(InputError, match=r"no_such_table cannot be read. Correct logs.table"):
        read(spark, tmp_path, table="no_such_table")


def parquet_bytes():
    stream = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_pylist(RECORDS), stream)
    return stream.getvalue().to_pybytes()


LONG = csv_text(row[:4] for row in random_rows(0, 40_000, 1)).encode()
TRUNCATED = "is truncated or damaged"

REFUSED = {
    "latin.csv": (CLEAN.encode("cp1252"), "line 2: the text is not valid UTF-8.*logs.encoding"),
    "late-latin.csv": (LONG + CLEAN.encode("cp1252"), "Z.rich.*not valid UTF-8"),
    "unmarked.csv": (CLEAN.encode("utf-16-le"), "UTF-16 or UTF-32 with no byte-order mark"),
    "wide.json": (json_text(RECORDS).encode("utf-16"), "is in UTF-16"),
    "open-quote.csv": (csv_text([ROWS[0]] * 3).replace("Z,news", 'Z,"news', 1).encode("utf-16"), "swallows"),
    "doubtful.csv": (
        csv_text([(*ROWS[0][:3], "1,250")], delimiter=";"),
        "may be 1.250 or 1250.*logs.decimal",
    ),
    "headless.csv": (CLEAN.partition("\n")[2], "no column 'timestamp'.*header line"),
    "misspelled.csv": (CLEAN.replace("price", "prices"), "no column 'price'. Did you mean 'prices'"),
    "misspelled.json": (json_text(RECORDS).replace("price", "prices"), "no column 'price'. Did you mean"),
    "twice.csv": (csv_text([(*ROWS[0], 2)], (*HEADER, "PRICE")), "2 columns named 'price'"),
    "indented.json": (json.dumps(RECORDS, indent=1), "one JSON object a line"),
    "json.csv": (json_text(RECORDS), "holds JSON"),
    "packed.csv": (gzip.compress(CLEAN.encode()), "compressed with gzip. End its name with .gz"),
    "plain.csv.gz": (CLEAN, "not compressed with gzip"),
    "zip.csv": (b"PK\x03\x04rest", "zip archive"),
    "10:00.csv": (CLEAN, "colon"),
    "cut.csv": (CLEAN + "2026-06-01T10:00:00Z,ne", TRUNCATED),
    "long-cut.csv": (LONG + b'2026-06-01T10:00:00Z,news,CA,"1', TRUNCATED),
    "cut.json": (json_text(RECORDS)[:-9], TRUNCATED),
    "cut.parquet": (parquet_bytes()[:-20], TRUNCATED),
    "empty.csv.gz": (b"", TRUNCATED),
    "short.csv.gz": (gzip.compress(CLEAN.encode())[:-4], TRUNCATED),
    "long.csv.gz": (gzip.compress(LONG)[:-9000], TRUNCATED),
    "no-trailer.csv.gz": (gzip.compress(LONG)[:-8], TRUNCATED),
    "long.csv.bz2": (bz2.compress(LONG, 1)[:-9000], TRUNCATED),
    "long.csv.zst": (zstd(LONG)[:-9000], TRUNCATED),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_read_is_refused_by_name(spark, tmp_path, name):
    content, message = REFUSED[name]
    kind = name.split(".")[1]
    with pytest.raises(InputError, match=message) as refusal:
        read(spark, write(tmp_path / name, content).parent, format=kind, max_reject_share=1)
    assert name in str(refusal.value)


@pytest.mark.parametrize("path", ["{}/nothing/*.csv", "file://{}/nothing"])
def test_a_path_without_files_is_refused(spark, tmp_path, path):
    with pytest.raises(InputError, match=r"matches no file. Correct logs.path"):
        read(spark, path.format(tmp_path))


@pytest.mark.parametrize(("decimal", "price"), [(",", 1.25), (".", 1250)])
def test_the_decimal_setting_settles_a_doubt(spark, tmp_path, decimal, price):
    path = write(tmp_path / "a.csv", REFUSED["doubtful.csv"][0])
    assert prices_of(read(spark, path, decimal=decimal)) == [("Zürich", price, 1)]


def test_a_quoted_line_end_may_follow_padding(spark, tmp_path):
    text = csv_text([(*row, "two\nlines") for row in ROWS], (*HEADER, "note")).replace(',"two', ', "two')
    expect_clean(read(spark, write(tmp_path / "a.csv", text)), ["news"])


def test_true_in_the_settings_matches_a_column_of_flags(spark, tmp_path):
    bids = [(1, 2, "true"), (1, 9, "false"), (2, 3, "1"), (2, 9, "0")]
    text = csv_text([(*ROWS[0][:2], "CA", *bid) for bid in bids], (*HEADER[:3], "id", "price", "valid"))
    logs = read(spark, write(tmp_path / "a.csv", text), auction_by=["id"], valid_bids={"valid": [True]})
    assert prices_of(logs) == [("CA", 2, 1), ("CA", 3, 1)]
