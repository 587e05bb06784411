"""The page's figures, from rows that are written by hand."""

import json
import re
from datetime import UTC, date, datetime, timedelta
from html import unescape

import pytest

from repbid.model.contract import OPEN_END
from repbid.reporting import render
from repbid.tables.day_rows import DayRows
from repbid.tables.planned import PLANS
from repbid.tables.runs import RUNS

DAY = date(2026, 6, 15)
NOON = datetime(2026, 6, 15, 16, tzinfo=UTC)  # In New York.
JOINED = ("segment", "bid_cpm", "start_time", "end_time", "dayparts")


def plan(name="c", **columns):
    """A row as the first release wrote it, but for ``columns``."""
    released = {
        "plan_date": DAY,
        "run_id": "2",
        "publisher": "news",
        "contract_id": name,
        "start_date": DAY - timedelta(2),
        "end_date": DAY + timedelta(2),
        "goal_impressions": 10_000,
        "delivered_impressions": 3_000,
        "expected_impressions": 1_100,
        "expected_spend": 1.5,
        "flight_shortfall": 0,
        "status": "ok",
        "reason": "",
        "progress": [],
    }
    return dict.fromkeys([*PLANS.body.names, *JOINED]) | released | columns


def page(*contracts, earlier=(), **run):
    settings = json.dumps({"timezone": "America/New_York", "logs": {"currency": "EUR"}})
    known = {"settings": settings, "failures": [], "started_at": NOON}
    attempt = dict.fromkeys(RUNS.body.names) | known | run
    served = [{"publisher": "news", "run_id": "2"}]
    return render(DayRows(DAY, list(contracts), [], [attempt], served, list(earlier)))


def text(html):
    return " ".join(unescape(re.sub("<[^>]*>", " ", html)).split())


def cells(html):
    row = re.search(r'<tr id="contract-0".*?</tr>', html, re.S)[0]
    return [text(cell) for cell in re.findall("<td.*?</td>", row, re.S)]


def test_a_contract_shows_its_chance_pace_and_prices():
    prices = {"delivered_cpm": 1.1, "expected_cpm": 1.2, "final_cpm": 1.3, "target_cpm": 1.4, "market_cpm": 2}
    risk = {"status": "at_risk", "finish_chance": 0.62, "revenue_at_risk": 12.5}
    html = page(plan(today_impressions=1_000, even_line_impressions=5_000, **prices, **risk), as_of=NOON)
    assert cells(html)[1:7] == ["at_risk", "62%", "40% 4,000 of 10,000", "10% behind", "2026-06-17", "1,100"]
    assert cells(html)[7:] == ["1.10", "1.20", "1.30", "1.40", "2.00", "12.50"]
    assert "Revenue at risk 12.50 EUR" in text(html)
    assert "as of 2026-06-15 12:00 EDT" in text(html)


def test_only_a_flight_that_has_its_goal_is_certain_to_finish():
    chances = [cells(page(plan(finish_chance=1.0, delivered_impressions=n)))[2] for n in (9_000, 10_000)]
    assert chances == ["over 99%", "100%"]


def test_rows_of_the_first_release_show_dashes_for_what_they_lack():
    html = page(plan())
    assert cells(html)[2:5] == ["-", "30% 3,000 of 10,000", "-"]
    assert not re.search(r"\b(None|nan|inf)\b", text(html).replace("at risk None.", ""))


def test_a_share_of_voice_has_no_goal_and_may_have_no_end():
    html = page(plan(share=0.125, goal_impressions=0, end_date=OPEN_END))
    assert cells(html)[3:6] == ["3,000 goal: 12.5% of its traffic", "-", "open"]
    assert "9999" not in html


def test_a_paused_contract_is_not_at_risk_and_is_not_forecast_to_finish():
    html = page(plan(status="paused", expected_impressions=0, revenue_at_risk=70))
    assert "70.00 EUR; 70.00 of it in paused contracts" in text(html)
    assert "At risk 0 of 1 contract; 1 not active" in text(html)
    assert '<polyline class="c0 ahead"' not in html


def test_times_and_day_parts_are_on_the_local_clock():
    row = cells(page(plan(dayparts=[360, 600], end_time=NOON + timedelta(2), pacing="asap")))
    assert (row[0], row[5]) == ("c as fast as possible Mon 06:00-10:00", "2026-06-17 12:00 EDT")


def test_changes_since_the_day_before():
    before = {"plan_date": DAY - timedelta(1), "run_id": "1", "finish_chance": 0.9, "final_cpm": 2.0}
    earlier = [plan(name, **before) for name in ("same", "worse", "<b>gone")]
    earlier.append(plan("over", **before, end_date=DAY - timedelta(1)))
    same = plan("same", finish_chance=0.85, final_cpm=2.02)
    worse = plan("worse", finish_chance=0.4, final_cpm=2.5, status="at_risk")
    shown = text(page(same, worse, plan("new"), earlier=earlier))
    assert (
        "3 contracts changed since the plan for 2026-06-14. Publisher Contract Change "
        "news worse Status changed from ok to at_risk. Chance of finishing moved from 90% to 40%. "
        "Final price moved from 2.00 to 2.50 EUR CPM. news new New in the plan. "
        "news <b>gone No longer in the plan."
    ) in shown


@pytest.mark.parametrize(
    ("as_of", "hours_before_noon", "lag", "late"),
    [
        (NOON, 1, "under 1 hour", False),
        (NOON, 5, "4 hours", True),
        (None, 14, "1 hour", False),
        (None, 40, "27 hours", True),
    ],
)
def test_the_lag_of_the_logs_counts_to_the_plans_time(as_of, hours_before_noon, lag, late):
    html = page(plan(), as_of=as_of, latest_log_time=NOON - timedelta(hours=hours_before_noon))
    assert f"Logs behind by {lag}" in text(html)
    assert ('class="bad"><dt>Logs' in html) == late


def test_rejected_rows_are_counted_and_their_samples_stay_text():
    html = page(
        plan(), rejects=[("bad weight", 1), ("unreadable time", 1_200)], reject_samples=["<img src=x>"]
    )
    assert "1,201 rows could not be used: unreadable time (1,200 rows), bad weight (1 row)." in text(html)
    assert "<img" not in html
    assert "<img src=x>" in text(html)
