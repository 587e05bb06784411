"""Delivery as ``repbid serve`` counted it. The server never sees the outside price, so no spend is known."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from repbid.errors import InputError
from repbid.model.contract import Contract, Delivery
from repbid.serving.counts import open_counts
from repbid.serving.counts.store import MINUTES_KEPT_DAYS
from repbid.settings import Settings


def counted_delivery(
    settings: Settings, contracts: Sequence[Contract], earlier: Sequence[Delivery]
) -> list[Delivery]:
    """Each contract's daily wins in the store of counts.

    Of the ``earlier`` rows, from a delivery sheet, those before the publisher's first counted win are kept.
    Today is left out, because a plan for tomorrow would take its count so far for the whole day's.
    """
    with closing(open_counts(settings.serve.counts, create=False)) as store:
        totals = store.totals()
    first_day: dict[str, date] = {}
    for publisher, _, day in totals:
        first_day[publisher] = min(day, first_day.get(publisher, day))
    rows = [row for row in earlier if row.day < first_day.get(row.publisher, date.max)]
    rows += [Delivery(*key, float(count)) for key, count in sorted(totals.items())]

    # A day on which the store counted nothing is a day without wins, and not a report that is late.
    reported = {(row.publisher, row.day) for row in rows}
    today = datetime.now(ZoneInfo(settings.timezone)).date()
    began = min(first_day.values(), default=today)
    for contract in contracts:
        start = max(contract.start_date, began)
        for offset in range((min(contract.end_date, today) - start).days + 1):
            if (key := (contract.publisher, start + timedelta(offset))) not in reported:
                reported.add(key)
                rows.append(Delivery(contract.publisher, contract.contract_id, key[1], 0.0))
    return [row for row in rows if row.day != today]


def counted_until(
    as_of: datetime, settings: Settings, contracts: Sequence[Contract], rows: Sequence[Delivery]
) -> list[Delivery]:
    """``rows`` for a replan: those of its day are replaced by the wins of the minutes before ``as_of``."""
    day = as_of.astimezone(ZoneInfo(settings.timezone)).date()
    with closing(open_counts(settings.serve.counts, create=False)) as store:
        totals = {key[:2]: count for key, count in store.totals(day).items() if key[2] == day}
        minutes = store.minutes(day)
    if sum(minutes.values()) < sum(totals.values()):
        raise InputError(
            f"serve.counts keeps the times of wins for {MINUTES_KEPT_DAYS} days, and no longer has those of "
            f"{day}. Plan that day without --as-of."
        )
    before = Counter(
        {(c.publisher, c.contract_id): 0 for c in contracts if c.start_date <= day <= c.end_date}
    )
    for (publisher, contract_id, minute), count in minutes.items():
        before[publisher, contract_id] += count if 60 * minute < as_of.timestamp() else 0
    kept = [row for row in rows if row.day != day or (row.publisher, row.contract_id) not in before]
    just_before = as_of - timedelta(microseconds=1)
    return kept + [
        Delivery(*key, day, float(count), time=just_before) for key, count in sorted(before.items())
    ]
