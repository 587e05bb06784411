"""Win counts in a SQLite file, for the processes of one machine."""

import os
import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, timedelta

from repbid.errors import StoreError
from repbid.serving.counts.store import MINUTES_KEPT_DAYS, TIMEOUT, Counted, Limits, Win, Wins

#: Marks the file as ours, and gives the version of its layout.
_APPLICATION_ID, _LAYOUT = int.from_bytes(b"rbid"), 1

_SCHEMA = (
    """CREATE TABLE wins (day TEXT, publisher TEXT, contract_id TEXT, impressions INTEGER NOT NULL,
       PRIMARY KEY (day, publisher, contract_id)) WITHOUT ROWID""",
    """CREATE TABLE minutes (day TEXT, publisher TEXT, contract_id TEXT, minute INTEGER,
       impressions INTEGER NOT NULL, PRIMARY KEY (day, publisher, contract_id, minute)) WITHOUT ROWID""",
    "CREATE TABLE notices (forget_at INTEGER, id TEXT, PRIMARY KEY (forget_at, id)) WITHOUT ROWID",
    "CREATE TABLE secret (key BLOB NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {_LAYOUT}",
)
_ADD = "ON CONFLICT DO UPDATE SET impressions = impressions + excluded.impressions"


class SqliteCounts:
    """A ``CountStore``. A win is on the disk before its call returns."""

    def __init__(self, path: str, *, create: bool) -> None:
        self._path, self._lock, self._swept = path, threading.Lock(), 0.0
        if not (create or os.path.exists(path)):
            raise StoreError(
                f"{path} does not exist. Correct serve.counts or, if no server has run yet, plan the first "
                "day without serve.delivery."
            )
        with self._explained():
            if not os.path.exists(path):  # It holds the key that signs notices, so it is not for all to read.
                os.close(os.open(path, os.O_CREAT, 0o660))
            self._db = sqlite3.connect(path, TIMEOUT, isolation_level=None, check_same_thread=False)
        with self._transaction() as db:
            if db.execute("SELECT count(*) FROM sqlite_master").fetchone() == (0,):
                for statement in _SCHEMA:
                    db.execute(statement)
                db.execute("INSERT INTO secret VALUES (?)", [secrets.token_bytes(32)])
            found = db.execute("SELECT * FROM pragma_application_id, pragma_user_version").fetchone()
            if found[0] != _APPLICATION_ID:
                raise StoreError(f"{path} is another program's database. Name a new file for the counts.")
            if found[1] != _LAYOUT:
                raise StoreError(f"{path} has layout {found[1]}, not {_LAYOUT}. Upgrade repbid.")
        self._use_write_ahead_log()

    def add(self, wins: Sequence[Win]) -> list[Counted]:
        with self._transaction() as db:
            return [self._count(win, win.impressions if _is_new(db, win) else 0) for win in wins]

    def claim(self, win: Win, limits: Limits) -> Counted:
        with self._transaction() as db:
            in_all, in_the_day = db.execute(
                "SELECT sum(impressions), sum(impressions * (day = ?)) FROM wins "
                "WHERE day >= ? AND publisher = ? AND contract_id = ?",
                (str(win.day), str(limits.since), win.publisher, win.contract_id),
            ).fetchone()
            used = (limits.in_all, in_all), (limits.in_a_day, in_the_day)
            rooms = [limit - (won or 0) for limit, won in used if limit is not None]
            return self._count(win, max(min([win.impressions, *rooms]), 0))

    def totals(self, since: date = date.min) -> Wins:
        with self._lock, self._explained():
            rows = self._db.execute("SELECT * FROM wins WHERE day >= ?", [str(since)])
            return {(name, id_, date.fromisoformat(day)): count for day, name, id_, count in rows}

    def minutes(self, day: date) -> Mapping[tuple[str, str, int], int]:
        with self._lock, self._explained():
            rows = self._db.execute("SELECT * FROM minutes WHERE day = ?", [str(day)])
            return {(name, id_, minute): count for _, name, id_, minute, count in rows}

    def secret(self) -> bytes:
        with self._lock, self._explained():
            return self._db.execute("SELECT key FROM secret").fetchone()[0]

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _count(self, win: Win, impressions: int) -> Counted:
        db, key = self._db, (str(win.day), win.publisher, win.contract_id)
        if impressions:
            db.execute(f"INSERT INTO wins VALUES (?, ?, ?, ?) {_ADD}", (*key, impressions))
            db.execute(f"INSERT INTO minutes VALUES (?, ?, ?, ?, ?) {_ADD}", (*key, win.minute, impressions))
        if (now := time.time()) > self._swept + 10:
            self._swept = now
            db.execute("DELETE FROM notices WHERE forget_at < ?", [now])
            db.execute("DELETE FROM minutes WHERE day < ?", [str(win.day - timedelta(MINUTES_KEPT_DAYS))])
        total = db.execute(
            "SELECT impressions FROM wins WHERE (day, publisher, contract_id) = (?, ?, ?)", key
        )
        return Counted(impressions, sum(count for (count,) in total))

    def _use_write_ahead_log(self) -> None:
        """Let readers and the writer work at once. SQLite's own timeout does not cover this switch."""
        deadline = time.monotonic() + TIMEOUT
        with self._explained():
            self._db.execute("PRAGMA synchronous = FULL")
            while True:
                try:
                    self._db.execute("PRAGMA journal_mode = WAL").fetchall()
                    return
                except sqlite3.OperationalError:
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.01)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise StoreError(
                f"The counts in {self._path} cannot be used: {error}. They need a file that this user may "
                "write, in a folder on a local disk."
            ) from error


def _is_new(db: sqlite3.Connection, win: Win) -> bool:
    """Record the win's notice, if it has one, and say whether that is its first."""
    if win.notice is None:
        return True
    return db.execute("INSERT OR IGNORE INTO notices VALUES (?, ?)", (win.forget_at, win.notice)).rowcount > 0
