from datetime import timedelta

from deltalake import DeltaTable

import repbid
from tests.world import DAY, NEWS, with_impressions

MORROW = DAY + timedelta(1)
PROPOSAL = {"contract_id": "new", "publisher": NEWS, "start_date": MORROW, "end_date": MORROW}


def test_it_allows_for_the_published_plans_and_does_without_unreadable_ones(spark, published, caplog):
    def spot_cost():
        proposal = PROPOSAL | {"impressions": 300, "target_cpm": 0.9, "targeting": ""}
        return repbid.what_if(published.config, MORROW, proposal, spark=spark).spot_cost

    # The goals are raised after the first plan, so more is owed than an even delivery would leave.
    published.write_contracts(with_impressions(1.5))
    with_plans = spot_cost()
    plans = DeltaTable(published.warehouse / "plans")
    plans.alter.set_table_properties({"repbid.format_version": "99"}, False)
    assert spot_cost() != with_plans
    assert "earlier plans cannot be read" in caplog.text
