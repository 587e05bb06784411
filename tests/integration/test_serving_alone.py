"""The documented install for a serving host."""

import re
import subprocess
import sys

from tests.conftest import ROOT
from tests.integration.platforms import clean_environment, installed, succeed
from tests.server.rig import Process, configure
from tests.serving.rows import row, store

(COMMAND,) = re.findall(r"^pip install \S*packaging\S*", (ROOT / "docs" / "platforms.md").read_text(), re.M)

PUBLISHED, DAY = ROOT / "tests" / "store" / "format_1", "2026-06-15"

BID = """
import sys
from repbid.serving import load
bidder = load(sys.argv[1], sys.argv[2], seed=0)
print(sum(bidder.bid("news", {"region": "CA", "device": "phone"}) is not None for _ in range(200)))
"""


def test_a_host_with_no_spark_and_no_java_serves(tmp_path):
    bin = tmp_path / "venv" / "bin"
    succeed(sys.executable, "-m", "venv", tmp_path / "venv")
    pip, *args = COMMAND.split()
    pinned = clean_environment() | {"PIP_CONSTRAINT": str(ROOT / "constraints.txt")}
    succeed(bin / pip, *args, "--no-compile", cwd=ROOT, env=pinned)
    assert not {"pyspark", "py4j", "scipy", "matplotlib"} & installed(bin / "python").keys()

    host = {"cwd": tmp_path, "env": {"PATH": str(bin), "LANG": "C.UTF-8"}}
    assert int(succeed(bin / "python", "-c", BID, PUBLISHED / "tables", DAY, **host)) > 0
    config = configure(store(tmp_path, row()))
    with Process(config, command=("env", "-i", bin / "repbid")) as server:
        assert server.ready().winner() == "spring"

    run = bin / "repbid", "run", "--config", PUBLISHED / "repbid.toml", "--date", DAY
    ended = subprocess.run(run, capture_output=True, text=True, **host)
    assert (ended.returncode, "cannot plan" in " ".join(ended.stderr.split())) == (1, True), ended.stderr
