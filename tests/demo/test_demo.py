import re
import subprocess
import sys
from pathlib import Path

import pytest

from repbid import InputError
from repbid.demo import DAY, generate
from tests.world import read_table


@pytest.mark.spark
def test_the_demo_runs_from_the_wheel_outside_the_checkout(wheel, bare_python, quick_environment, tmp_path):
    install = [
        sys.executable,
        "-m",
        "pip",
        "--python",
        bare_python,
        "install",
        "--no-deps",
        "--no-index",
        wheel,
    ]
    subprocess.run(install, check=True, capture_output=True)
    folder = tmp_path / "elsewhere"
    folder.mkdir()
    command = [Path(bare_python).with_name("repbid"), "demo"]
    ended = subprocess.run(command, cwd=folder, env=quick_environment, capture_output=True, text=True)

    assert ended.returncode == 0, ended.stderr
    assert all(re.match(r"\d\d:\d\d:\d\d [A-Z]", line) for line in ended.stderr.splitlines()), ended.stderr
    assert [path.name for path in folder.iterdir()] == ["repbid-demo"]
    assert "stadium" in (folder / "repbid-demo" / "report.html").read_text(encoding="utf-8")
    replayed = ended.stdout.partition("replayed through the stored bids")[2]
    plans = read_table(folder / "repbid-demo" / "warehouse" / "plans", DAY).to_pylist()
    assert [plan["contract_id"] for plan in plans if plan["status"] == "paused"] == ["phones"]
    assert re.search(r"phones +0 +-", replayed)
    for plan in (plan for plan in plans if plan["status"] != "paused"):
        won = re.search(rf"{plan['contract_id']} +[\d,]+ +([\d,]+)", replayed)[1]
        assert int(won.replace(",", "")) == pytest.approx(plan["expected_impressions"], rel=0.3)


def test_the_demo_overwrites_only_its_own_folder(tmp_path):
    (tmp_path / "contracts.csv").write_text("mine")
    with pytest.raises(InputError, match="new or empty folder"):
        generate(tmp_path)
    assert (tmp_path / "contracts.csv").read_text() == "mine"
    assert generate(tmp_path / "demo") == generate(tmp_path / "demo")
