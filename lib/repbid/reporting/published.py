"""The run whose plan is shown: its units, its time, and how fresh and clean its logs were."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from repbid.model.schedule import day_window
from repbid.tables.day_rows import DayRows

#: Logs count as late from this many hours: in a replan, and in a plan of the whole day.
LATE_IN_A_REPLAN, LATE = 3, 24


@dataclass(frozen=True)
class PublishedRun:
    """Facts from the day's last published row of ``runs``. The defaults stand in where there is none."""

    day: date
    currency: str = "currency"
    zone: ZoneInfo = ZoneInfo("UTC")  # noqa: RUF009 - It cannot be changed.
    as_of: datetime | None = None
    started_at: datetime | None = None
    latest_log_time: datetime | None = None  #: The start of the last hour that has an auction.
    log_rows: int = 0
    files_read: int = 0
    files_reused: int = 0
    rejects: tuple[tuple[str, int], ...] = ()  #: Rows by reason, the most first.
    reject_samples: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, rows: DayRows) -> "PublishedRun":
        """Find the run among the day's attempts."""
        published = [attempt for attempt in rows.attempts if attempt["error"] is None]
        if not published:
            return cls(rows.day)
        run = published[-1]
        settings = json.loads(run["settings"])
        return cls(
            rows.day,
            settings["logs"]["currency"],
            ZoneInfo(settings["timezone"]),
            as_of=run["as_of"],
            started_at=run["started_at"],
            latest_log_time=run["latest_log_time"],
            log_rows=run["log_rows"] or 0,
            files_read=run["files_read"] or 0,
            files_reused=run["files_reused"] or 0,
            rejects=tuple(sorted(run["rejects"] or (), key=lambda pair: -pair[1])),
            reject_samples=tuple(run["reject_samples"] or ()),
            warnings=tuple(run["warnings"] or ()),
        )

    @property
    def part_of_day(self) -> float:
        """How much of the day had passed at the plan's time, from 0 to 1."""
        start, end = day_window(self.day, self.zone)
        return ((self.as_of or start) - start) / (end - start)

    @property
    def log_lag(self) -> int | None:
        """Whole hours from the end of the logs to the plan's time, or to the run's start if earlier."""
        if self.latest_log_time is None:
            return None
        wanted = self.as_of or day_window(self.day, self.zone).start
        lag = min(wanted, self.started_at or wanted).astimezone(UTC) - self.latest_log_time
        return max(lag // timedelta(hours=1) - 1, 0)

    @property
    def logs_late(self) -> bool:
        """Whether the lag deserves a look."""
        return (self.log_lag or 0) >= (LATE_IN_A_REPLAN if self.as_of else LATE)

    @property
    def rejected(self) -> int:
        """The log rows that were set aside, whether this run scanned them or an earlier one."""
        return sum(rows for _, rows in self.rejects)

    def clock(self, instant: datetime) -> str:
        """An instant on the run's local clock."""
        return f"{instant.astimezone(self.zone):%Y-%m-%d %H:%M %Z}"
