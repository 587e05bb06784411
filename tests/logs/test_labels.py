"""Labels from Spark against ``LabelRule.label``, the rule that contracts and servers go by."""

import json
import random
from collections import Counter
from datetime import date

import pandas as pd
import pytest

from repbid.job.check import check
from repbid.model.segment import segment_key, segment_values
from repbid.model.targeting import Targeting
from repbid.planning import plan_publisher
from repbid.store.delta import Warehouse
from tests.logs.support import cells_of, csv_text, prices_of, read, settings_for, write

NOON = "2026-06-01T12:00:00Z"


def counts(logs, publisher):
    return Counter({segment: count for _, segment, *_, count in cells_of(logs, publisher)})


def test_labels_are_those_of_the_reference(spark, tmp_path):
    rng, names = random.Random(0), ["topic", "ages", "country", "CustomTargeting.key"]
    words = ["sports", " Sports", "İş", "/a", "/a/b", "/ab", "7.0", "7", "19", "3e1", "40", "a;b", "", "x"]
    rows = [
        {
            "publisher": rng.choice(["news", "101.0", "other"]),
            "topic": "|".join(rng.sample(words, rng.randrange(4))),
            "ages": rng.choice([None, rng.sample([*words, None], rng.randrange(4))]),
            "country": rng.choice(["US", "us ", "ΟΔΟΣ", "7.00", None]),
            "CustomTargeting.key": rng.sample(words[2:-3], rng.randrange(3)),
        }
        for _ in range(400)
    ]
    pairs = [";".join(f"key={value}" for value in row["CustomTargeting.key"]) for row in rows]
    frame = pd.DataFrame(rows).drop(columns=names[-1]).assign(CustomTargeting=pairs, price=1.0, time=NOON)
    frame.to_parquet(tmp_path / "a.parquet")
    spark.read.parquet(str(tmp_path / "a.parquet")).createOrReplaceTempView("labeled")
    book = {
        "news": ["topic=sports|iş|/a/*", "ages=18..34|x", "CustomTargeting.key=7|19"],
        "101": ["topic!=7", "ages=/a/*|..7"],
    }
    logs = read(
        spark,
        tmp_path,
        table="labeled",
        format="gam_impressions",
        time_format="yyyy-MM-dd'T'HH:mm:ssX",
        columns={"time": "time", "price": "price", "publisher": "publisher"},
        segment_by=names,
        multi_valued=["topic"],
        ignore_case=["topic", "country"],
        targetings={name: [Targeting.parse(text, names) for text in own] for name, own in book.items()},
    )
    assert sorted(logs.publishers) == ["101", "news", "other"]
    for publisher, cells in logs.publishers.items():
        assert cells.labeling.multi_valued == set(names) - {"country"}
        own = (row for row in rows if row["publisher"].removesuffix(".0") == publisher)
        keys = (segment_key({name: cells.labeling.label(name, row[name]) for name in names}) for row in own)
        assert counts(logs, publisher) == Counter(keys)


def test_json_arrays_are_lists_in_the_cache_too(spark, tmp_path):
    lists = (["b", "a"], ["c", 7.0], [], "a")
    lines = [json.dumps({"timestamp": NOON, "publisher": "news", "region": own, "price": 1}) for own in lists]
    folder = write(tmp_path / "logs" / "a.json", "\n".join(lines)).parent

    def cached(text):
        warehouse, book = Warehouse(spark, settings_for(folder).output), [Targeting.parse(text, ["region"])]
        logs = read(
            spark, folder, format="json", cache="always", warehouse=warehouse, targetings={"news": book}
        )
        assert logs.publishers["news"].labeling.multi_valued == {"region"}
        return {label: count for label, _, count in prices_of(logs)}, logs.files_read

    assert cached("region=a|b") == ({"": 1, "...": 1, "a": 1, "a|b": 1}, 1)
    assert cached("region=b|a")[1] == 0
    assert cached("region=7") == ({"": 1, "...": 2, "7": 1}, 1)


def test_two_thousand_audiences_plan_within_the_default_limits(spark, tmp_path):
    rng, day = random.Random(1), date(2026, 6, 2)
    audiences = [rng.sample(range(2000), rng.randint(1, 10)) for _ in range(30_000)]
    prices = [round(rng.lognormvariate(0, 0.5), 1) for _ in audiences]
    frame = pd.DataFrame(
        {"timestamp": pd.Timestamp(NOON), "publisher": "news", "ids": audiences, "price": prices}
    )
    frame.to_parquet(tmp_path / "logs.parquet")
    named = {f"c{n}": {n % 40, (7 * n + 3) % 40} for n in range(50)}
    rows = [(name, "news", day, day, 10, 1, f"ids={'|'.join(map(str, ids))}") for name, ids in named.items()]
    header = ("contract_id", "publisher", "start_date", "end_date", "impressions", "target_cpm", "targeting")
    contracts = {"path": str(write(tmp_path / "contracts.csv", csv_text(rows, header)))}
    settings = settings_for(tmp_path / "logs.parquet", format="parquet", segment_by=["ids"])
    inputs = check(settings.model_copy(update={"contracts": settings.contracts.model_copy(update=contracts)}))

    (publisher,) = inputs.for_day(inputs.logs(spark, day, day, stop=day, cache=None), day)
    assert len(publisher.cells.segments) == len(
        {frozenset(id_ for id_ in own if id_ < 40) for own in audiences}
    )
    plan = plan_publisher(publisher, day, inputs.settings)
    assert plan.plans["expected_impressions"].to_pylist() == pytest.approx([10] * 50, rel=0.1)
    for row in plan.allocations.to_pylist():
        assert named[row["contract_id"]] & set(map(int, segment_values(row["segment"])["ids"].split("|")))


@pytest.mark.parametrize(
    ("text", "options", "reason"),
    [
        (csv_text([]), {}, "no usable row from 2026-06-01 to 2026-06-03. It is empty"),
        ('{"id": "1", "imp": []}\n', {"format": "prebid"}, "Only records of the types /openrtb2/auction"),
    ],
    ids=["a header alone", "another format"],
)
def test_a_log_of_which_no_row_can_be_used_says_why(spark, tmp_path, text, options, reason):
    logs = read(spark, write(tmp_path / "log", text), **options)
    assert not logs.publishers
    assert reason in logs.warnings[-1]
