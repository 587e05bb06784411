"""The commands and their flags. Each imports its job when it runs, so that ``--help`` is quick."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

import repbid
from repbid.cli import show
from repbid.cli.outcome import command
from repbid.files import local_folder

app = typer.Typer(
    help="Plan randomized bids that give guaranteed ad contracts a representative mix of prices.",
    epilog="Exit status: 0 done; 2 bad settings or input, nothing published; "
    "3 some publishers failed and the others were published; 1 anything else.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Config = Annotated[Path, typer.Option(metavar="FILE", help="The TOML settings file.")]
Day = Annotated[str, typer.Option(metavar="DAY", help="YYYY-MM-DD, today or tomorrow.")]
Start = Annotated[str, typer.Option(metavar="DAY", help="The first day, as YYYY-MM-DD.")]
End = Annotated[str, typer.Option(metavar="DAY", help="The last day, included.")]
Folder = Annotated[str, typer.Option(metavar="DIR", help="The folder to write to.")]
Json = Annotated[
    str | None,
    typer.Option(
        "--json",
        metavar="FILE",
        help="Write a JSON summary to a path or URI, whatever the outcome; - is stdout.",
    ),
]


def main(args: Sequence[str] | None = None) -> None:
    """Run a command line, and exit with its status."""
    app(args, prog_name="repbid")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"repbid {repbid.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Holds the flags that come before a command."""


@app.command()
def demo(output: Folder = "repbid-demo") -> None:
    """Generate logs and contracts, plan a day on local Spark, and replay that day's auctions."""
    with command("demo") as outcome:
        from repbid.demo import run_demo

        result = run_demo(local_folder(output))
        outcome.runs.append(result.run)
        show.demo(outcome.console, result)


@app.command()
def check(config: Config, json: Json = None) -> None:
    """Validate the settings and the contracts without planning."""
    with command("check", json, config) as outcome:
        inputs = repbid.check(config)
        outcome.details["warnings"] = list(inputs.warnings)
        show.inputs(outcome.console, inputs)


@app.command()
def run(
    config: Config,
    date: Day,
    json: Json = None,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="Replan from this time: YYYY-MM-DDTHH:MM, or now.")
    ] = None,
) -> None:
    """Plan a day from the logs before it, and publish the plan."""
    with command("run", json, config) as outcome:
        result = repbid.run(config, date, as_of=as_of)
        outcome.runs.append(result)
        show.run(outcome.console, result)


@app.command()
def backfill(
    config: Config,
    start: Start,
    end: End,
    force: Annotated[bool, typer.Option("--force", help="Plan finished days again too.")] = False,
    json: Json = None,
) -> None:
    """Plan and publish each day of a range, from one read of the logs. Run it again to resume."""
    with command("backfill", json, config) as outcome:
        try:
            repbid.backfill(config, start, end, force=force, on_day=outcome.runs.append)
        finally:
            show.days(outcome.console, outcome.runs)


@app.command()
def backtest(
    config: Config,
    start: Start,
    end: End,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the order of auctions and the bids.")] = 0,
    every: Annotated[
        str | None, typer.Option(metavar="STEP", help="Replan at this step, such as 1h.")
    ] = None,
    delay: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="How late the logs are. With --every it is 30m; else 0m."),
    ] = None,
    json: Json = None,
) -> None:
    """Plan and replay day after day beside the baselines. Nothing is published."""
    with command("backtest", json, config) as outcome:
        result = repbid.backtest(config, start, end, seed=seed, every=every, delay=delay)
        outcome.details.update(
            publishers=result.publishers,
            contracts=result.contracts,
            days=result.days,
            plans=result.plans,
            warnings=result.warnings,
        )
        show.backtest(outcome.console, result)


@app.command()
def report(
    config: Config,
    date: Day,
    output: Annotated[str, typer.Option(metavar="FILE", help="The HTML file to write, as a path or URI.")],
) -> None:
    """Write a published day's report as one HTML page."""
    with command("report") as outcome:
        show.line(outcome.console, f"Wrote {repbid.report(config, date, output)}")


@app.command()
def serve(
    config: Config,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 is any free one.")] = 8080,
) -> None:
    """Answer OpenRTB bid requests from the published plans, and count the wins."""
    with command("serve", endless=True) as outcome:
        from repbid.server.run import serve
        from repbid.settings import load_settings

        serve(load_settings(config), host, port, lambda url: show.line(outcome.console, f"Serving at {url}"))


@app.command()
def experiments(output: Folder = "repbid-experiments") -> None:
    """Reproduce the paper's two experiments, and draw their figures."""
    with command("experiments") as outcome:
        from repbid.paper.experiments import reproduce

        show.line(outcome.console, str(reproduce(local_folder(output))))
