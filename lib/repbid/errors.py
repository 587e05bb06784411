"""The errors that repbid raises on purpose."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from repbid.passwords import masked

JVM_STOPPED = (
    "Spark's JVM stopped, most likely for lack of memory. Raise REPBID_DRIVER_MEMORY, or --driver-memory "
    "under spark-submit, and run again."
)


class RepbidError(Exception):
    """The root of every error that repbid raises on purpose. Its text holds no URI's password."""

    def __init__(self, *args: object) -> None:
        super().__init__(*map(masked, args))


class InputError(RepbidError, ValueError):
    """Bad settings or input. Each of ``problems`` names the file, the field and the fix."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems: list[str] = masked([problems] if isinstance(problems, str) else list(problems))
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SetupError(RepbidError):
    """Java, Spark or the Delta jars are missing or do not fit together."""


class PlanError(RepbidError):
    """One publisher has no plan that is fit to publish."""


class StoreError(RepbidError):
    """A table could not be read or written."""


def message_of(error: BaseException) -> str:
    """An error's text without passwords. A Java error has none once its JVM has died, so that is said."""
    try:
        return masked(str(error))
    except Exception:
        return JVM_STOPPED


@contextmanager
def hiding_passwords() -> Iterator[None]:
    """Let no error out whose traceback would show a password, as those of Spark and deltalake may."""
    try:
        yield
    except Exception as error:
        shown = "".join(traceback.format_exception(error, limit=0))
        if masked(shown) == shown:
            raise
        raise (error if isinstance(error, RepbidError) else RepbidError(message_of(error))) from None
