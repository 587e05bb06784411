import json
import runpy
import sys
from datetime import timedelta
from pathlib import Path

import pytest

import repbid
from repbid.backtesting import METHODS
from repbid.cli import show
from tests.world import CONTRACTS, DAY, SPORT

JOBS = Path(__file__).parents[2] / "jobs"


def test_version_and_help(cli):
    assert cli("--version")[:2] == (0, f"repbid {repbid.__version__}\n")
    status, out, _ = cli("--help")
    assert status == 0
    assert all(name in out for name in ("demo", "run", "backfill", "backtest", "report", "check"))


def test_check_counts_the_contracts(cli, world):
    status, out, _ = cli("check", "--config", world.config)
    assert status == 0
    assert "5 contracts of 2 publishers" in out


@pytest.mark.parametrize(
    "command", [("check",), ("run", "--date", DAY), ("backfill", "--start", DAY, "--end", DAY)]
)
def test_bad_settings_and_bad_contracts_are_listed_at_once_and_nothing_is_written(cli, world, command):
    world.write_settings(plan={"objective": "l3", "marginn": 0})
    world.write_contracts([(*CONTRACTS[0][:4], "many", "cheap", "colour=red", "")])
    summary = world.folder / "new" / "summary.json"
    status, _, errors = cli(*command, "--config", world.config, "--json", summary)

    assert status == 2
    for part in ("plan.objective", "plan.marginn", "impressions", "target_cpm", "colour", "contracts.csv"):
        assert part in errors
    told = json.loads(summary.read_text())
    assert (told["outcome"], told["exit_status"], len(told["problems"])) == ("refused", 2, 5)
    assert not world.warehouse.exists()


@pytest.mark.parametrize(
    ("args", "fix"),
    [
        (("run", "--date", "03/04/2026"), "YYYY-MM-DD"),
        (("run", "--date", "0001-01-02"), "YYYY-MM-DD"),
        (("backfill", "--start", DAY, "--end", DAY - timedelta(1)), "Swap them"),
        (("backtest", "--start", "2020-01-01", "--end", "2020-01-02"), "in flight"),
    ],
)
def test_bad_days(cli, world, args, fix):
    status, _, errors = cli(*args, "--config", world.config)
    assert status == 2
    assert fix in errors


def test_the_summary_names_each_contract_as_it_was_written(first_run, capsys):
    show.run(show.console(stderr=False), first_run[1])
    out = capsys.readouterr().out
    assert all(contract in out and publisher in out for contract, publisher, *_ in CONTRACTS)
    assert f"{SPORT} / too big: {first_run[1].at_risk.set_index('contract_id').reason['too big']}" in out


def test_a_name_cannot_drive_the_terminal(capsys):
    show.line(show.console(stderr=False), "a\x1b[2Jb\rc")
    assert capsys.readouterr().out == "a\\x1b[2Jb\\rc\n"


def test_backtest_replays_every_method_and_publishes_nothing(spark, cli, world, tmp_path):
    span = "--start", DAY, "--end", DAY + timedelta(1), "--every", "12h"
    status, out, _ = cli("backtest", "--config", world.config, *span, "--json", tmp_path / "b.json")

    assert status == 0
    assert all(method in out for method in METHODS)
    rows = json.loads((tmp_path / "b.json").read_text())["contracts"]
    assert len(rows) == len(METHODS) * len(CONTRACTS)
    plans = json.loads((tmp_path / "b.json").read_text())["plans"]
    assert {row["planned_at"][11:16] for row in plans} == {"00:30", "12:30"}
    assert all(0 < row["delivered"] <= row["goal"] for row in rows if row["method"] == "repbid")
    assert not world.warehouse.exists()


@pytest.mark.parametrize("job", sorted(JOBS.glob("*.py")), ids=lambda path: path.stem)
def test_each_job_is_its_command(job, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [job.name, "--help"])
    with pytest.raises(SystemExit):
        runpy.run_path(str(job), run_name="__main__")
    assert f"repbid {'run' if job.stem == 'daily' else job.stem} " in capsys.readouterr().out
