"""docs/serving.md as plain code that uses nothing of the package. Days and times are ISO text."""

import json
import re
import unicodedata
from datetime import datetime, time, timedelta
from urllib.parse import unquote
from zoneinfo import ZoneInfo

NUMBER = r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?"
RANGE = r"(?=.*[0-9])(-?[0-9]+(?:\.[0-9]+)?)?\.\.(-?[0-9]+(?:\.[0-9]+)?)?"


def text(value):
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value).strip()


def fold(letter):
    folded = letter.casefold() if len(letter.casefold()) == 1 else letter.lower()
    old = ord(letter) < 0x10000 and all(unicodedata.ucd_3_2_0.category(c) != "Cn" for c in letter + folded)
    return {"İ": "i", "ı": "i", "ẞ": "ß"}.get(letter, folded if old else letter)


def within(value, low, high):
    if not re.fullmatch(NUMBER, value):
        return False
    return (low is None or float(low) <= float(value)) and (high is None or float(value) <= float(high))


def under(value, path):
    return value.startswith(f"{path}/") or value == path != ""


def label(value, rule):
    def spelt(one):
        one = re.sub(r"^(-?(0|[1-9][0-9]*))\.0+\Z", r"\1", one.strip())
        return "".join(map(fold, one)) if rule.get("ignore_case") else one

    def kept(one):
        return (
            rule["keep_all"]
            or one in rule["values"]
            or any(under(one, path) for path in rule["paths"])
            or any(within(one, *span) for span in rule["ranges"])
        )

    joined = "|".join(map(text, value)) if isinstance(value, list) else text(value)
    if not rule.get("multi_valued"):
        return spelt(joined)
    present = set(map(spelt, joined.split("|"))) - {""}
    if not present or (rule["keep_single"] and len(present) == 1):
        return "".join(present)
    parts = sorted(filter(kept, present))
    return "|".join(parts + ["..."] * (not parts or (rule["keep_single"] and len(parts) < len(present))))


def segment_key(values, labeling=None):
    def escape(part):
        return part.replace("%", "%25").replace(";", "%3B").replace("=", "%3D")

    labels = {name: label(value, (labeling or {}).get(name, {})) for name, value in values.items()}
    return ";".join(f"{escape(name)}={escape(labels[name])}" for name in sorted(labels))


def matches(targeting, values, labeling=None, format_version=1):
    def meets(term, present, several):
        if format_version == 2 and term.endswith("/*"):
            return any(under(value, unquote(term[:-2])) for value in present)
        if format_version == 2 and (span := re.fullmatch(RANGE, term)):
            return any(value == term or within(value, *span.groups()) for value in present)
        listed = unquote(term.strip('"'))
        return set(listed.split("|") if several else [listed]) <= present

    for clause in filter(None, targeting.split(";")):
        left, terms = clause.split("=")
        name = unquote(left.removesuffix("!"))
        rule = (labeling or {}).get(name, {})
        labeled, several = label(values.get(name), rule), rule.get("multi_valued")
        present = set(labeled.split("|")) - {"..."} if several else {labeled}
        if any(meets(term, present, several) for term in terms.split("|")) == left.endswith("!"):
            return False
    return True


def on_air(row, at):
    def among(minute, pairs):
        return pairs is None or any(
            low <= minute < high for low, high in zip(pairs[::2], pairs[1::2], strict=True)
        )

    def midnight(day):
        return datetime.combine(day, time(), zone).timestamp()

    zone, planned = ZoneInfo(row["timezone"]), datetime.fromisoformat(row["plan_date"])
    clock = datetime.fromisoformat(at).astimezone(zone)
    planned_minutes = (midnight(planned + timedelta(1)) - midnight(planned)) // 60
    start, end = (row.get(key) and datetime.fromisoformat(row[key]) for key in ("start_time", "end_time"))
    return (
        (start is None or start.timestamp() <= clock.timestamp())
        and (end is None or clock.timestamp() < end.timestamp())
        and among(1440 * clock.weekday() + 60 * clock.hour + clock.minute, row.get("dayparts"))
        and among(min((clock.timestamp() - midnight(clock)) // 60, planned_minutes - 1), row.get("minutes"))
    )


def draw(bid_cpm, cdf, u):
    if u < cdf[0]:
        return None
    k = next(k for k, level in enumerate(cdf) if level > u)
    return bid_cpm[k - 1] + (bid_cpm[k] - bid_cpm[k - 1]) * (u - cdf[k - 1]) / (cdf[k] - cdf[k - 1])


def bidding_rows(rows, day, publisher, values, wins, at=None, exclude=()):
    """``at`` is an instant in ``day``. Format 1 needs none."""
    rows = [row for row in rows if row["publisher"] == publisher and row["plan_date"] <= day]
    if not rows:
        return []
    latest = max(row["plan_date"] for row in rows)
    rows = [row for row in rows if row["plan_date"] == latest]
    unseen = [row for row in rows if row["segment"] == "*"]
    labeling = json.loads(next((row.get("labeling") for row in unseen), None) or "{}")
    key = segment_key({name: values.get(name) for name in rows[0]["segment_by"]}, labeling)
    rows = [row for row in rows if row["segment"] == key] or [
        row for row in unseen if matches(row["targeting"], values, labeling, row.get("format_version"))
    ]

    def won(row, first):
        return sum(w["count"] for w in wins if w["contract_id"] == row["contract_id"] and w["day"] >= first)

    return [
        row
        for row in rows
        if day <= row["end_date"]
        and won(row, latest) < row["remaining_impressions"]
        and won(row, day) < row["daily_cap"]
        and row["contract_id"] not in exclude
        and (row.get("format_version") != 2 or on_air(row, at))
    ]
