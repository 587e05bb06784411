import logging

import pytest

from repbid.errors import InputError, StoreError, message_of
from repbid.passwords import masked
from repbid.progress import log
from tests.world import DAY


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3a://key:hunter2@bucket/logs", "s3a://key:***@bucket/logs"),
        ("s3a://key:12/a+b@c@bucket", "s3a://key:***@bucket"),
        ("redis://:hunter2@host:6379", "redis://:***@host:6379"),
        ('{"a":"ftp://u:two words@h","b":"me@h"}', '{"a":"ftp://u:***@h","b":"me@h"}'),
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


def test_a_failed_run_neither_shows_nor_stores_one(spark, world, cli):
    world.write_settings(
        logs={"path": "file://key:hunter2@localhost/no/logs/*.csv", "segment_by": ["region"]}
    )
    status, summary, errors = cli("run", "--config", world.config, "--date", DAY, "--json", "-")
    (row,) = world.table("runs").to_pylist()
    assert status != 0
    assert "key:***@localhost" in row["error"]
    assert "hunter2" not in summary + errors + repr(row)
