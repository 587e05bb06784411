import logging
import traceback
from pathlib import Path

import pytest

from repbid.errors import InputError, RepbidError, StoreError, message_of
from repbid.passwords import masked
from repbid.progress import log
from repbid.serving import load
from repbid.serving.counts import open_counts
from repbid.spark import job_session
from tests.world import DAY


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3a://key:hunter2@bucket/logs", "s3a://key:***@bucket/logs"),
        ("s3a://key:12/a+b@c@bucket", "s3a://key:***@bucket"),
        ("redis://:hunter2@host:6379", "redis://:***@host:6379"),
        ('{"a":"ftp://u:two words@h","b":"me@h"}', '{"a":"ftp://u:***@h","b":"me@h"}'),
        ("s3a:/key:hunter2@bucket/logs", "s3a:/key:***@bucket/logs"),
        ('redis://:hun"ter2@host', "redis://:***@host"),
        (r'{"a":"redis://h?password=hun\"ter2","b":1}', '{"a":"redis://h?password=***","b":1}'),
        ('{"a":"redis://h:6379","b":"me@h"}', '{"a":"redis://h:6379","b":"me@h"}'),
        ("wasbs://h/x?sv=1&sig=hunter2&se=2", "wasbs://h/x?sv=1&sig=***&se=2"),
        ("a://u:p@h and b://v:q@i", "a://u:***@h and b://v:***@i"),
        ("abfss://container@account/logs", "abfss://container@account/logs"),
        ("hdfs://host:8020/logs is owned by me@host", "hdfs://host:8020/logs is owned by me@host"),
    ],
)
def test_only_the_password_is_hidden(text, shown):
    assert masked(text) == shown


def test_errors_and_progress_hold_no_password(caplog):
    uri = "s3a://key:hunter2@bucket"
    with caplog.at_level(logging.INFO, "repbid"):
        log.info("Reading %s", uri)
    texts = str(InputError([uri])), repr(StoreError(uri)), message_of(OSError(uri)), caplog.text
    assert all("key:***@bucket" in text for text in texts)


def test_a_uri_that_a_path_has_mangled_shows_none(cli):
    status, summary, errors = cli("check", "--config", "s3a://key:hunter2@bucket/repbid.toml", "--json", "-")
    assert status == 2
    assert "key:***@bucket" in errors
    assert "hunter2" not in summary + errors


def test_a_store_of_counts_that_cannot_be_opened_shows_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for place in ("mysql://:hunter2@host", "valkey://:hunter2@host:port", Path("redis://:hunter2@host")):
        with pytest.raises((InputError, StoreError), match=r":\*\*\*@host") as caught:
            open_counts(place)
        assert "hunter2" not in "".join(traceback.format_exception(caught.value, limit=0))


def test_a_failed_run_neither_shows_nor_stores_one(spark, world, cli):
    world.write_settings(
        logs={"path": "file://key:hunter2@localhost/no/logs/*.csv", "segment_by": ["region"]}
    )
    status, summary, errors = cli("run", "--config", world.config, "--date", DAY, "--json", "-")
    (row,) = world.table("runs").to_pylist()
    assert status != 0
    assert "key:***@localhost" in row["error"]
    assert "hunter2" not in summary + errors + repr(row)


def shown_by(call):
    with pytest.raises(RepbidError) as caught:
        call()
    return "".join(traceback.format_exception(caught.value, limit=0))


def test_a_notebook_is_shown_none_by_an_error_of_spark_or_deltalake(spark):
    def read(uri):
        with job_session(spark):
            spark.read.text(uri)

    def fail():
        with job_session(spark):
            raise OSError("cannot open file://key:hunter2@localhost/x")

    calls = (
        fail,
        lambda: read("none://key:hunter2@localhost/x"),
        lambda: load("none://key:hunter2@localhost", DAY),
    )
    shown = list(map(shown_by, calls))
    assert "key:***@localhost" in shown[0]
    assert not any("hunter2" in text for text in shown)
