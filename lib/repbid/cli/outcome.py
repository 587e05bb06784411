"""How a command ends: its errors, its exit status and its JSON summary."""

import json
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console

from repbid.cli import show
from repbid.cli.status import live_status
from repbid.errors import JVM_STOPPED, InputError, RepbidError, message_of
from repbid.files import local_path, write_text
from repbid.passwords import masked

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from repbid.job.result import RunResult

DONE, FAILED, REFUSED, PARTIAL = 0, 1, 2, 3
_WORDS = {DONE: "done", FAILED: "failed", REFUSED: "refused", PARTIAL: "partial"}
_NOT_INSTALLED = (
    "repbid {name} needs the Python package {module}, which is not installed. A host that has only "
    "repbid-serving cannot plan; docs/platforms.md has the command for each install."
)


@dataclass
class Outcome:
    """Where a command prints, and the results that go into its JSON summary."""

    console: Console
    runs: list["RunResult"] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


@contextmanager
def command(
    name: str, summary: str | None = None, config: Path | None = None, *, endless: bool = False
) -> Iterator[Outcome]:
    """Run a command's body with progress on show, and turn the way it ends into an exit status."""
    to_stdout = summary == "-"
    errors = show.console(stderr=True)
    outcome = Outcome(errors if to_stdout else show.console(stderr=False))
    if summary and local_path(summary) is None and os.environ.get("SPARK_REMOTE"):
        show.problems(errors, [f"--json cannot write {summary} over Spark Connect. Name a local file."])
        raise typer.Exit(REFUSED)
    callers_session = _active_session()
    problems: list[str] = []
    try:
        with live_status(errors, endless=endless):
            yield outcome
        status = PARTIAL if any(run.failures for run in outcome.runs) else DONE
    except InputError as error:
        status, problems = REFUSED, error.problems
    except (ConnectionRefusedError, ConnectionResetError):  # The JVM is all that Python connects to.
        status, problems = FAILED, [JVM_STOPPED]
    except ModuleNotFoundError as error:
        status, problems = FAILED, [_NOT_INSTALLED.format(name=name, module=error.name)]
    except (RepbidError, OSError) as error:
        status, problems = FAILED, [message_of(error)]
    except KeyboardInterrupt:
        status, problems = FAILED, ["Interrupted. Run the same command again to finish."]
    except Exception as error:
        sys.stderr.write(masked(traceback.format_exc()))
        status, problems = FAILED, [_explain(error)]
    show.problems(errors, problems)

    if summary is not None:
        facts = {"command": name, "outcome": _WORDS[status], "exit_status": status, "problems": problems}
        runs = [run.facts() | {"plans": run.plans} for run in outcome.runs]
        text = json.dumps(facts | {"runs": runs} | masked(outcome.details), indent=2, default=_plain) + "\n"
        if to_stdout:
            sys.stdout.write(text)
        else:
            try:
                _write_summary(summary, text, config)
            except Exception as error:
                why = str(error) if isinstance(error, RepbidError) else _explain(error)
                show.problems(errors, [f"The summary was not written. {why}"])
                status = status or FAILED
    if callers_session is None and (session := _active_session()):
        with suppress(Exception):  # The JVM may be what failed.
            session.stop()
    raise typer.Exit(status)


def _write_summary(summary: str, text: str, config: Path | None) -> None:
    """Write the JSON summary. A URI is written through Spark, which starts now if it has not yet."""
    if path := local_path(summary):
        write_text(path, text)
        return
    from repbid.settings.file import spark_section
    from repbid.spark import job_session
    from repbid.spark.upload import upload_text

    with job_session(None, spark_section(config) if config else None) as spark:
        upload_text(spark, summary, text)


def _explain(error: Exception) -> str:
    """One line on an unforeseen error. When the JVM dies, the clean-up fails too and hides the cause."""
    message = message_of(error)
    kind = type(error).__name__  # By name, since a serving host has no py4j.
    unanswered = kind == "Py4JError" and "Trace:" not in message
    if unanswered or kind == "Py4JNetworkError" or "OutOfMemoryError" in message:
        return JVM_STOPPED
    first_line = message.partition("\n")[0]
    return f"{kind}: {first_line}"


def _active_session() -> "SparkSession | None":
    spark_sql = sys.modules.get("pyspark.sql")
    with suppress(Exception):
        return spark_sql.SparkSession.getActiveSession() if spark_sql else None
    return None


def _plain(value: Any) -> Any:
    """A date as text, an array as a list, and a frame as a list of rows with null for what is missing."""
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    return value.astype(object).where(value.notna(), None).to_dict("records")
