"""A small publisher's files, with awkward text in every name, and a reader of tables that is not Spark."""

import csv
import json
import shutil
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder

from tests.sheets.files import HEADER

DAY = date(2026, 3, 12)
DAY_TABLES = ("landscapes", "allocations", "plans", "bid_tables")

NEWS = 'news\'; DROP TABLE plans; -- ${x} \\ "日报"'
SPORT = "sport/../<b>[red]"
REGIONS = ("CA", "a;b=c%3D/é", "<img src=x>")
SCRIPT = "</script><script>alert('x')</script>"

CONTRACTS = (
    ("spring", NEWS, DAY - timedelta(3), DAY + timedelta(6), 3000, 1.2, "region=CA", ""),
    (SCRIPT, NEWS, DAY - timedelta(1), DAY + timedelta(4), 2400, "", "", ""),
    ("=1+1", NEWS, DAY, DAY + timedelta(2), 900, 0.9, "region!=CA", 3),
    ("spring", SPORT, DAY - timedelta(2), DAY + timedelta(5), 3200, 1.0, "", ""),
    ("too big", SPORT, DAY, DAY + timedelta(3), 90_000, "", "region=CA", ""),
)


@dataclass
class World:
    folder: Path

    @property
    def config(self):
        return self.folder / "repbid.toml"

    @property
    def warehouse(self):
        return self.folder / "ware house's é"

    @classmethod
    def make(cls, folder):
        world = cls(folder)
        (folder / "logs").mkdir(parents=True)
        for age in range(-1, 9):
            world.write_log(DAY - timedelta(age))
        world.write_contracts(CONTRACTS)
        world.write_settings()
        return world

    def copy(self, folder):
        return World(shutil.copytree(self.folder, folder))

    def write_log(self, day, sizes=(2400, 2400)):
        rng = np.random.default_rng(day.toordinal())
        size = sum(sizes)
        price = rng.lognormal(0.3, 0.6, size).round(2)
        price[rng.random(size) < 0.2] = 1.0
        price[rng.random(size) < 0.05] = np.nan
        rows = {
            "timestamp": (np.datetime64(day, "s") + rng.integers(0, 86_400, size)).astype(str),
            "publisher": np.repeat([NEWS, SPORT], sizes),
            "region": rng.choice(REGIONS, size),
            "price": price,
        }
        pd.DataFrame(rows).to_csv(self.folder / "logs" / f"{day}.csv", index=False)

    def write_contracts(self, rows):
        with open(self.folder / "contracts.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([HEADER, *rows])

    def write_settings(self, **sections):
        sections = {
            "logs": {"path": "logs/*.csv", "segment_by": ["region"]},
            "contracts": {"path": "contracts.csv"},
            "output": {"path": self.warehouse.name},
        } | sections
        lines = [
            f"[{name}]\n"
            + "".join(f"{json.dumps(key)} = {json.dumps(value)}\n" for key, value in keys.items())
            for name, keys in sections.items()
        ]
        self.config.write_text("\n".join(lines), encoding="utf-8")

    def table(self, name, day=None):
        return read_table(self.warehouse / name, day)

    def plan(self, day=DAY):
        """The day's four tables without ``run_id``, in a form that ``==`` compares exactly."""
        return {name: comparable(self.table(name, day)) for name in DAY_TABLES}

    def writers(self, day=DAY):
        """The runs whose rows are in each of the day's tables."""
        return {name: set(self.table(name, day)["run_id"].to_pylist()) for name in DAY_TABLES}


def read_table(path, day=None):
    where = f"WHERE plan_date = '{day}'" if day else ""
    table = DeltaTable(path)
    rows = pa.table(QueryBuilder().register("t", table).execute(f"SELECT * FROM t {where}").read_all())
    schema = pa.schema(table.schema().to_arrow())
    return rows.select(schema.names).cast(schema)


def comparable(rows):
    return sorted(repr(sorted(row.items())) for row in rows.drop_columns("run_id").to_pylist())


def with_impressions(factor):
    return [(*row[:4], round(row[4] * factor), *row[5:]) for row in CONTRACTS]
