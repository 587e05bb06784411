"""Arranges a day's rows for the template."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

from jinja2 import Environment, PackageLoader, StrictUndefined

from repbid import __version__, words
from repbid.model.segment import segment_values
from repbid.reporting import chart, plots
from repbid.tables.day_rows import DayRows, Row
from repbid.tables.runs import HEALTHY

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
    """The page."""
    ranked = enumerate(sorted(rows.contracts, key=_urgency))
    contracts: list[Row] = [{**row, "number": number} for number, row in ranked]
    by_publisher: dict[str, list[Row]] = defaultdict(list)
    for row in contracts:
        by_publisher[row["publisher"]].append(row)
    landscapes: dict[str, Row] = {row["publisher"]: row for row in rows.publishers}
    sections = [
        _section(name, landscapes.get(name), by_publisher[name], rows.day)
        for name in {*by_publisher, *landscapes}
    ]
    published = [attempt for attempt in rows.attempts if attempt["error"] is None]
    return (
        _template_environment()
        .get_template("report.html")
        .render(
            day=rows.day,
            contracts=contracts,
            at_risk=[row for row in contracts if row["status"] not in HEALTHY],
            sections=sorted(sections, key=lambda s: (not s.at_risk, not s.contracts, s.name)),
            impressions=sum(row["expected_impressions"] for row in contracts),
            spend=sum(row["expected_spend"] for row in contracts),
            alarms=_alarms(rows),
            warnings=published[-1]["warnings"] if published else [],
            run_id=max((row["run_id"] for row in rows.served), default=None),
        )
    )


def _urgency(row: Row) -> tuple[int, float, str, str]:
    rank = _WORST_FIRST.index(row["status"]) if row["status"] in _WORST_FIRST else 0
    return rank, -row["flight_shortfall"], row["publisher"], row["contract_id"]


def _section(name: str, landscape: Row | None, contracts: list[Row], day: date) -> Section:
    top, groups = plots.top_price(landscape), []
    for start in range(0, len(contracts), GROUP_SIZE):
        some = contracts[start : start + GROUP_SIZE]
        charts = [plots.share_chart(some, top), plots.bid_chart(some, top), plots.delivery_chart(some, day)]
        groups.append(Group(some, charts))
    drawn = plots.landscape_chart(landscape) if landscape else None
    at_risk = sum(row["status"] not in HEALTHY for row in contracts)
    return Section(name, landscape, drawn, groups, len(contracts), at_risk)


def _alarms(rows: DayRows) -> list[str]:
    """What makes this page differ from what a reader would take it for."""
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


def _segment_label(key: str) -> str:
    return ", ".join(f"{name} = {value}" for name, value in segment_values(key).items()) or "all traffic"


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
        decimal=words.or_dash("{:.3f}".format),
        plural=words.plural,
        segment=_segment_label,
    )
    environment.globals.update(box=chart, healthy=HEALTHY, unfolded=UNFOLDED, version=__version__)
    return environment
