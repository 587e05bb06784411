"""docs/serving.md as plain code that uses nothing of the package."""

from urllib.parse import unquote


def text(value):
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value).strip()


def segment_key(values):
    def escape(part):
        return part.replace("%", "%25").replace(";", "%3B").replace("=", "%3D")

    return ";".join(f"{escape(name)}={escape(text(values[name]))}" for name in sorted(values))


def matches(targeting, values):
    for clause in filter(None, targeting.split(";")):
        name, listed = clause.split("=")
        wanted = {unquote(value.strip('"')) for value in listed.split("|")}
        if (text(values.get(unquote(name.removesuffix("!")))) in wanted) == name.endswith("!"):
            return False
    return True


def draw(bid_cpm, cdf, u):
    if u < cdf[0]:
        return None
    k = next(k for k, level in enumerate(cdf) if level > u)
    return bid_cpm[k - 1] + (bid_cpm[k] - bid_cpm[k - 1]) * (u - cdf[k - 1]) / (cdf[k] - cdf[k - 1])


def bidding_rows(rows, day, publisher, values, wins):
    rows = [row for row in rows if row["publisher"] == publisher and row["plan_date"] <= day]
    if not rows:
        return []
    latest = max(row["plan_date"] for row in rows)
    rows = [row for row in rows if row["plan_date"] == latest]
    key = segment_key({name: values.get(name) for name in rows[0]["segment_by"]})
    rows = [row for row in rows if row["segment"] == key] or [
        row for row in rows if row["segment"] == "*" and matches(row["targeting"], values)
    ]

    def won(row, first):
        return sum(w["count"] for w in wins if w["contract_id"] == row["contract_id"] and w["day"] >= first)

    return [
        row
        for row in rows
        if day <= row["end_date"]
        and won(row, latest) < row["remaining_impressions"]
        and won(row, day) < row["daily_cap"]
    ]
