"""One small book, and ways to save it."""

import csv
import io
from datetime import date

import pytest

from repbid.contracts import Contract, read_contracts
from repbid.errors import InputError
from repbid.model.clause import Clause
from repbid.model.targeting import Targeting
from repbid.settings.sheets import SheetSettings

NAMES = ["region", "device"]
HEADER = [
    "contract_id",
    "publisher",
    "start_date",
    "end_date",
    "impressions",
    "target_cpm",
    "targeting",
    "priority",
]
ROWS = [
    ["spring", "news", "2026-06-01", "2026-06-30", "3000000", "1.80", "region=CA|NY; device!=tablet", "8"],
    ['Café; "été", a/b', "007", "2026-06-03", "2026-07-04", "250000", "", "", ""],
]
_TARGETING = Targeting(
    (Clause("device", frozenset(["tablet"]), True), Clause("region", frozenset(["CA", "NY"])))
)
BOOK = [
    Contract("spring", "news", date(2026, 6, 1), date(2026, 6, 30), 3_000_000, 1.8, _TARGETING, 8),
    Contract('Café; "été", a/b', "007", date(2026, 6, 3), date(2026, 7, 4), 250_000),
]


def text(rows=(HEADER, *ROWS), separator=",", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, **{"lineterminator": "\n"} | options).writerows(rows)
    return out.getvalue()


def changed(*rows, separator=","):
    """A file with a row for each dict of changes to the first contract."""
    base = dict(zip(HEADER, ROWS[0], strict=True))
    body = [(base | {"contract_id": f"c{n}"} | changes).values() for n, changes in enumerate(rows)]
    return text([HEADER, *body], separator)


def saved(folder, content, name="book.csv", **settings):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return SheetSettings(path=str(folder / name), **settings)


def read(folder, content, **settings):
    return read_contracts(saved(folder, content, **settings), NAMES)


def problems(folder, content, **settings):
    with pytest.raises(InputError) as refusal:
        read(folder, content, **settings)
    return [problem.replace(f"{folder}/", "") for problem in refusal.value.problems]
