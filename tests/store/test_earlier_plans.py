"""Reading back what earlier plans asked for."""

import pyarrow as pa

from repbid.model.inputs import RECORD_DAYS, Ask
from repbid.settings.job import OutputSettings
from repbid.store.delta import Warehouse
from repbid.store.earlier_plans import earlier_plans
from repbid.tables.planned import PLANS
from repbid.tables.table import stamped
from tests.planning.books import DAY, book, contract, on


def test_recent_plans_and_each_contracts_latest_are_read(spark, tmp_path):
    def row(offset, name, last=5, publisher="news"):
        values = {"publisher": publisher, "contract_id": name, "end_date": on(last), "goal_impressions": 90}
        values |= {"delivered_impressions": 1, "expected_impressions": 2, "asked_from_hour": [0, 12]}
        values |= {"asked_share": [0.1, 0.2], "asked_cap": [3, 4]}
        return stamped(pa.Table.from_pylist([values], PLANS.body), on(offset), "run")

    old = -RECORD_DAYS - 1
    rows = [row(offset, "daily") for offset in (old, -2, -1, 0, 1)]
    rows += [
        row(old - 1, "stale"),
        row(old, "stale"),
        row(-1, "closed", last=-2),
        row(old - 2, "extended", last=old),
        row(old - 2, "long over", last=old),
        row(-1, "daily", 5, "other"),
    ]
    warehouse, inputs = (
        Warehouse(spark, OutputSettings(path=str(tmp_path))),
        book(contract("daily", 9, first=-30), contract("extended", 9, first=-30)),
    )
    assert earlier_plans(warehouse, inputs.contracts, DAY).add_to(inputs).earlier_plans == ()
    warehouse.append(PLANS, pa.concat_tables(rows))

    found = earlier_plans(warehouse, inputs.contracts, DAY, replan=True).add_to(inputs).earlier_plans
    expected = [("stale", on(old)), ("daily", on(-2)), ("daily", on(-1)), ("daily", DAY)]
    assert [(record.contract_id, record.day) for record in found] == [("extended", on(old - 2)), *expected]
    assert found[1][2:] == (on(5), 90, 1, 2, (Ask(0, 0.1, 3), Ask(12, 0.2, 4)), True)
