"""Arranges a day's rows for the template."""

from collections import defaultdict
from dataclasses import dataclass
from math import exp

from jinja2 import Environment, PackageLoader, StrictUndefined

from repbid import __version__, words
from repbid.model.contract import OPEN_END
from repbid.model.dayparts import DayParts
from repbid.model.segment import segment_values
from repbid.reporting import chart, plots
from repbid.reporting.changes import chance, changes
from repbid.reporting.published import PublishedRun
from repbid.tables.day_rows import DayRows, Row
from repbid.tables.runs import HEALTHY, INACTIVE

#: More lines than this cannot be told apart, so a publisher's contracts are drawn in groups.
GROUP_SIZE = 8

#: How many publishers, and how many of a publisher's groups, start unfolded.
UNFOLDED = 3

_WORST_FIRST = ("no_supply", "short", "at_risk", "target_raised", "ended", *HEALTHY)


@dataclass(frozen=True)
class Group:
    """Contracts that share three charts."""

    contracts: list[Row]
    charts: list[chart.Chart]


@dataclass(frozen=True)
class Section:
    """One publisher."""

    name: str
    landscape: Row | None
    chart: chart.Chart | None
    groups: list[Group]
    contracts: int
    at_risk: int


def render(rows: DayRows) -> str:
    """The whole HTML page, with the contracts that need most attention first."""
    run, ranked = PublishedRun.of(rows), enumerate(sorted(rows.contracts, key=_urgency))
    contracts: list[Row] = [{**row, "number": number, **_progress(row, run)} for number, row in ranked]
    by_publisher: dict[str, list[Row]] = defaultdict(list)
    for row in contracts:
        by_publisher[row["publisher"]].append(row)
    landscapes: dict[str, Row] = {row["publisher"]: row for row in rows.publishers}
    sections = [
        _section(name, landscapes.get(name), by_publisher[name], run) for name in {*by_publisher, *landscapes}
    ]
    at_stake = [row["revenue_at_risk"] for row in contracts if row["revenue_at_risk"] is not None]
    return (
        _template_environment()
        .get_template("report.html")
        .render(
            day=rows.day,
            run=run,
            contracts=contracts,
            idle=sum(row["status"] in INACTIVE for row in contracts),
            at_risk=[row for row in contracts if row["status"] not in HEALTHY],
            sections=sorted(sections, key=lambda s: (not s.at_risk, not s.contracts, s.name)),
            impressions=sum(row["expected_impressions"] for row in contracts),
            spend=sum(row["expected_spend"] for row in contracts),
            alarms=_alarms(rows),
            revenue_at_risk=sum(at_stake) if at_stake else None,
            paused_revenue=sum(row["revenue_at_risk"] or 0 for row in contracts if row["status"] == "paused"),
            earlier=max(rows.earlier, key=lambda row: row["run_id"], default=None),
            changes=changes(rows, contracts, run.currency),
            run_id=max((row["run_id"] for row in rows.served), default=None),
        )
    )


def _progress(row: Row, run: PublishedRun) -> Row:
    """The fields that the template adds to a row of ``plans``: delivery so far, pace, and terms in words."""
    delivered = row["delivered_impressions"] + (row["today_impressions"] or 0)
    goal, line = row["goal_impressions"], row["even_line_impressions"]
    paced = goal and line is not None and row["status"] not in ("draft", "canceled", "finished")
    terms = []
    if row["pacing"] not in (None, "even"):
        terms.append("as fast as possible" if row["pacing"] == "asap" else "front-loaded")
    if row["start_time"] and row["start_date"] >= run.day:
        terms.append(f"from {run.clock(row['start_time'])}")
    if row["dayparts"]:
        edges = row["dayparts"]
        terms.append(DayParts(tuple(zip(edges[::2], edges[1::2], strict=True))).text)
    end = "open" if row["end_date"] == OPEN_END else str(row["end_date"])
    too_sure = row["finish_chance"] == 1 and delivered < 0.99 * goal  # Only a finished flight is certain.
    return {
        "delivered": delivered,
        "finish_chance": 0.999 if too_sure else row["finish_chance"],
        "idle": row["status"] in INACTIVE,
        "done": delivered / goal if goal else None,
        "line": line / goal if paced else None,
        "lead": (delivered - line) / goal if paced else None,
        "ends": run.clock(row["end_time"]) if row["end_time"] else end,
        "terms": terms,
    }


def _urgency(row: Row) -> tuple[int, float, float, str, str]:
    rank = _WORST_FIRST.index(row["status"]) if row["status"] in _WORST_FIRST else 0
    return (
        rank,
        -(row["revenue_at_risk"] or 0),
        -(row["flight_shortfall"] or 0),
        row["publisher"],
        row["contract_id"],
    )


def _section(name: str, landscape: Row | None, contracts: list[Row], run: PublishedRun) -> Section:
    top, groups = plots.top_price(landscape), []
    for start in range(0, len(contracts), GROUP_SIZE):
        some = contracts[start : start + GROUP_SIZE]
        charts = [plots.share_chart(some, top, run.currency), plots.bid_chart(some, top, run.currency)]
        if with_goals := [(colour, row) for colour, row in enumerate(some) if row["goal_impressions"]]:
            charts.append(plots.delivery_chart(with_goals, run.day, run.part_of_day))
        groups.append(Group(some, charts))
    drawn = plots.landscape_chart(landscape, run.currency) if landscape else None
    at_risk = sum(row["status"] not in HEALTHY for row in contracts)
    return Section(name, landscape, drawn, groups, len(contracts), at_risk)


def _alarms(rows: DayRows) -> list[str]:
    """Warnings that the plan shown is not the one being served, or that the latest attempt failed."""
    alarms = []
    served = {row["publisher"]: row["run_id"] for row in rows.served}
    if torn := {row["publisher"] for row in rows.contracts if served.get(row["publisher"]) != row["run_id"]}:
        alarms.append(
            f"The bids being served for {words.some(sorted(torn))} do not come from the run shown here, "
            "which was cut short or is still writing. Run the day again."
        )
    for latest in rows.attempts[-1:]:
        if latest["error"] is not None:
            alarms.append(f"The latest attempt at this day was not published: {latest['error']}")
        alarms += [f"The latest run did not plan {name}: {why}" for name, why in latest["failures"]]
    return alarms


def _lead(part: float) -> str:
    return "on the line" if abs(part) < 0.005 else f"{abs(part):.0%} {'ahead' if part > 0 else 'behind'}"


def _segment_label(key: str) -> str:
    pairs = (f"{name} = {value or '(none)'}" for name, value in segment_values(key).items())
    return ", ".join(pairs) or "all traffic"


def _template_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("repbid.reporting", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        whole=words.or_dash(words.count),
        cpm=words.or_dash(words.cpm),
        share=words.or_dash("{:.0%}".format),
        fine_share=words.or_dash("{:.1%}".format),
        money=words.or_dash("{:,.2f}".format),
        chance=words.or_dash(chance),
        lead=words.or_dash(_lead),
        exp=exp,
        plural=words.plural,
        segment=_segment_label,
    )
    environment.globals.update(box=chart, healthy=HEALTHY, unfolded=UNFOLDED, version=__version__)
    return environment
