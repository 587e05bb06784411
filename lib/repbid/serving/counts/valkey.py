"""Win counts in Valkey or Redis, for the processes of several machines.

Key                       Holds
``repbid:days``           The days that have wins, as a set sorted by their text
``repbid:wins:DAY``       A hash of wins, whose fields are the JSON ``[publisher, contract]``
``repbid:minutes:DAY``    The same, with a space and the minute after each field. It expires.
``repbid:notice:ID``      Marks a notice that was counted. It expires.
``repbid:secret``         The key that signs notices
"""

import json
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from repbid.errors import InputError, StoreError
from repbid.progress import log
from repbid.serving.counts.store import MINUTES_KEPT_DAYS, TIMEOUT, Counted, Limits, Win, Wins

#: Counts a JSON list of wins. A script runs alone, so no other client comes between its check and its count.
_COUNT = """#!lua
local function won(day, field)
    return tonumber(redis.call('HGET', 'repbid:wins:' .. day, field) or 0)
end
local results = {}
for _, win in ipairs(cjson.decode(ARGV[1])) do
    local count, total = win.impressions, won(win.day, win.field)
    if win.notice and not redis.call('SET', 'repbid:notice:' .. win.notice, 1, 'NX', 'EX', win.seconds) then
        count = 0
    end
    if win.in_a_day then count = math.min(count, win.in_a_day - total) end
    if win.in_all then
        for _, day in ipairs(redis.call('ZRANGEBYLEX', 'repbid:days', '[' .. win.since, '+')) do
            win.in_all = win.in_all - won(day, win.field)
        end
        count = math.min(count, win.in_all)
    end
    if count > 0 then
        local digits, minutes = string.format('%d', count), 'repbid:minutes:' .. win.day
        redis.call('ZADD', 'repbid:days', 0, win.day)
        total = redis.call('HINCRBY', 'repbid:wins:' .. win.day, win.field, digits)
        redis.call('HINCRBY', minutes, win.field .. ' ' .. win.minute, digits)
        redis.call('EXPIRE', minutes, ARGV[2])
    end
    table.insert(results, {math.max(count, 0), total})
end
return results
"""


class ValkeyCounts:
    """A ``CountStore``. It is as durable as the server's ``appendonly`` and ``appendfsync`` make it."""

    def __init__(self, url: str) -> None:
        self._url = url
        try:
            # A write whose answer was lost may have been done, so the client must not send it again.
            self._client: Any = redis.Redis.from_url(
                url, socket_timeout=TIMEOUT, socket_connect_timeout=TIMEOUT, retry=Retry(NoBackoff(), 0)
            )
        except ValueError:
            raise InputError(f"{url} is not valid. Write it as redis://:password@host:6379/0.") from None
        self._script = self._client.register_script(_COUNT)
        with self._explained(), suppress(redis.ResponseError):  # A hosted service may refuse INFO.
            if not self._client.info("persistence").get("aof_enabled", True):
                log.warning(f"{url} would lose counts if it stopped. Start it with --appendonly yes.")

    def add(self, wins: Sequence[Win]) -> list[Counted]:
        return self._count([_plain(win) for win in wins])

    def claim(self, win: Win, limits: Limits) -> Counted:
        given = {name: value for name, value in limits._asdict().items() if value is not None}
        return self._count([_plain(win) | given])[0]

    def totals(self, since: date = date.min) -> Wins:
        with self._explained():
            days = [day.decode() for day in self._client.zrangebylex("repbid:days", f"[{since}", "+")]
            reads = self._client.pipeline()
            for day in days:
                reads.hgetall(f"repbid:wins:{day}")
            return {
                (*_names(field), date.fromisoformat(day)): int(count)
                for day, fields in zip(days, reads.execute(), strict=True)
                for field, count in fields.items()
            }

    def minutes(self, day: date) -> Mapping[tuple[str, str, int], int]:
        with self._explained():
            fields = dict(self._client.hscan_iter(f"repbid:minutes:{day}", count=10_000))
        parts = ((*field.rsplit(b" ", 1), count) for field, count in fields.items())
        return {(*_names(names), int(minute)): int(count) for names, minute, count in parts}

    def secret(self) -> bytes:
        with self._explained():
            self._client.set("repbid:secret", secrets.token_bytes(32), nx=True)
            return self._client.get("repbid:secret")

    def close(self) -> None:
        self._client.close()

    def _count(self, wins: list[dict[str, Any]]) -> list[Counted]:
        with self._explained():
            results = self._script(args=[json.dumps(wins, default=str), MINUTES_KEPT_DAYS * 86_400])
        return [Counted(*result) for result in results]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, OSError) as error:
            raise StoreError(f"The counts at {self._url} cannot be used: {error}") from error


def _names(field: bytes) -> tuple[str, str]:
    publisher, contract_id = json.loads(field)
    return publisher, contract_id


def _plain(win: Win) -> dict[str, Any]:
    plain = {
        "field": json.dumps([win.publisher, win.contract_id]),
        "day": win.day,
        "minute": str(win.minute),
        "impressions": win.impressions,
    }
    seconds = max(win.forget_at - int(time.time()), 1)
    return plain if win.notice is None else plain | {"notice": win.notice, "seconds": str(seconds)}
