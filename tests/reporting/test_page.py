from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from html.parser import HTMLParser

import pytest

import repbid
from repbid.reporting import chart, plots, render
from repbid.store.day_rows import read_day
from repbid.store.delta import Warehouse
from tests.world import CONTRACTS, DAY, NEWS, SCRIPT


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = Counter(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text.strip())


@pytest.fixture(scope="module")
def rows(spark, first_run):
    return read_day(Warehouse(spark, repbid.load_settings(first_run[0].config).output), DAY)


def test_names_stay_text_and_nothing_is_fetched(rows):
    html = render(rows)
    page = Page(html)
    assert all(contract in page.texts and publisher in page.texts for contract, publisher, *_ in CONTRACTS)
    assert (page.tags["script"], page.tags["img"], page.tags["link"]) == (1, 0, 0)
    assert all(value.startswith("#") for name, value in page.attributes if name in ("href", "src"))
    assert not any(text in html for text in ("://", "url(", "@import"))


def test_contracts_at_risk_come_first_with_their_reasons(rows):
    texts = Page(render(rows)).texts
    (reason,) = (row["reason"] for row in rows.contracts if row["contract_id"] == "too big")
    assert texts.index("too big") < texts.index(reason) < texts.index(SCRIPT)


def test_the_share_chart_draws_the_allocation(rows):
    (row,) = (row for row in rows.contracts if (row["publisher"], row["contract_id"]) == (NEWS, "=1+1"))
    drawn = plots.share_chart([row], top=10.0, currency="USD")
    full = float(drawn.y_ticks[-1].label.rstrip("%")) / 100
    for point in drawn.lines[0].points.split():
        x, y = map(float, point.split(","))
        price = 10 * (x - chart.LEFT) / (chart.RIGHT - chart.LEFT)
        share = min(max(row["alpha"] - row["slope"] * price, 0), row["cap"])
        assert full * (chart.BOTTOM - y) / (chart.BOTTOM - chart.TOP) == pytest.approx(share, abs=0.005)


def test_a_thousand_contracts_are_all_there_but_folded(rows):
    many = [row | {"contract_id": f"c{k}-{n}"} for n in range(200) for k, row in enumerate(rows.contracts)]
    html = render(replace(rows, contracts=many))
    page = Page(html)
    assert {row["contract_id"] for row in many} <= set(page.texts)
    assert sum(name == "open" for name, _ in page.attributes) <= 12
    assert len(html) < 5e6


def test_a_day_whose_tables_disagree_says_so(rows):
    torn = replace(rows, served=[row | {"run_id": "earlier"} for row in rows.served])
    assert "Run the day again" in render(torn)
    assert "Run the day again" not in render(rows)


def test_a_day_with_no_plan_names_the_latest(spark, first_run, cli, tmp_path):
    args = "--config", first_run[0].config, "--date", DAY + timedelta(5), "--output", tmp_path / "r.html"
    status, _, errors = cli("report", *args)
    assert status == 2
    assert f"The latest plan is for {DAY}" in errors
    assert not (tmp_path / "r.html").exists()


def test_a_replan_is_compared_with_the_plan_that_it_replaced(spark, published, tmp_path):
    published.write_contracts([(*CONTRACTS[0][:4], 4_000, *CONTRACTS[0][5:]), *CONTRACTS[1:]])
    repbid.run(published.config, DAY, as_of=datetime.combine(DAY, time(14), UTC), spark=spark)
    page = " ".join(
        Page(repbid.report(published.config, DAY, tmp_path / "r.html", spark=spark).read_text()).texts
    )
    assert "since the plan that this one replaced" in " ".join(page.split())
    assert "Goal changed from 3,000 impressions to 4,000 impressions." in page
    assert f"Replanned as of {DAY} 14:00 UTC" in page
