"""How a command ends: its errors, its exit status and its JSON summary."""

import json
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from py4j.protocol import Py4JError, Py4JNetworkError
from rich.console import Console

from repbid.cli import show
from repbid.cli.status import live_status
from repbid.errors import JVM_STOPPED, InputError, RepbidError, message_of
from repbid.files import write_text
from repbid.passwords import masked

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from repbid.job.result import RunResult

DONE, FAILED, REFUSED, PARTIAL = 0, 1, 2, 3
_WORDS = {DONE: "done", FAILED: "failed", REFUSED: "refused", PARTIAL: "partial"}


@dataclass
class Outcome:
    """What a command has to tell."""

    console: Console
    runs: list["RunResult"] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


@contextmanager
def command(name: str, summary: Path | None = None) -> Iterator[Outcome]:
    """Run a command's body with progress on show, and turn the way it ends into an exit status."""
    to_stdout = summary == Path("-")
    errors = show.console(stderr=True)
    outcome = Outcome(errors if to_stdout else show.console(stderr=False))
    callers_session = _active_session()
    problems: list[str] = []
    try:
        with live_status(errors):
            yield outcome
        status = PARTIAL if any(run.failures for run in outcome.runs) else DONE
    except InputError as error:
        status, problems = REFUSED, error.problems
    except (ConnectionRefusedError, ConnectionResetError):  # The JVM is all that Python connects to.
        status, problems = FAILED, [JVM_STOPPED]
    except (RepbidError, OSError) as error:
        status, problems = FAILED, [message_of(error)]
    except KeyboardInterrupt:
        status, problems = FAILED, ["Interrupted. Run the same command again to finish."]
    except Exception as error:
        sys.stderr.write(masked(traceback.format_exc()))
        status, problems = FAILED, [_explain(error)]
    show.problems(errors, problems)
    if callers_session is None and (session := _active_session()):
        with suppress(Exception):  # The JVM may be what failed.
            session.stop()

    if summary is not None:
        facts = {"command": name, "outcome": _WORDS[status], "exit_status": status, "problems": problems}
        runs = [run.facts() | {"plans": run.plans} for run in outcome.runs]
        text = json.dumps(facts | {"runs": runs} | masked(outcome.details), indent=2, default=_plain) + "\n"
        if to_stdout:
            sys.stdout.write(text)
        else:
            try:
                write_text(summary, text)
            except InputError as error:
                show.problems(errors, error.problems)
                status = status or FAILED
    raise typer.Exit(status)


def _explain(error: Exception) -> str:
    """One line on an unforeseen error. When the JVM dies, the clean-up fails too and hides the cause."""
    message = message_of(error)
    unanswered = type(error) is Py4JError and "Trace:" not in message
    if unanswered or isinstance(error, Py4JNetworkError) or "OutOfMemoryError" in message:
        return JVM_STOPPED
    first_line = message.partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"


def _active_session() -> "SparkSession | None":
    spark_sql = sys.modules.get("pyspark.sql")
    with suppress(Exception):
        return spark_sql.SparkSession.getActiveSession() if spark_sql else None
    return None


def _plain(value: Any) -> Any:
    """A date as text, and a data frame as a list of rows with null for what is missing."""
    if isinstance(value, date):
        return value.isoformat()
    return value.astype(object).where(value.notna(), None).to_dict("records")
