"""Looks over the counted prices for a column in the wrong unit, and for prices that stop at a cap.

A wrong unit is a factor of a thousand or a million. The columns of one log describe the same auctions, so
their typical values, taken as geometric means, should be much closer than that.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from repbid.arrays import Bools, Floats
from repbid.errors import InputError
from repbid.logs.fields import bucket_column
from repbid.logs.formats import format_of
from repbid.logs.histograms import PRICES
from repbid.logs.scan.bins import ABOVE, BELOW, EXACT, KINDS, MICROS
from repbid.settings import Settings
from repbid.words import cpm, percent

#: Columns that are ``limits.max_price_ratio`` apart draw a warning, and this many times more a refusal.
_CERTAIN = 4

#: A bound far under the prices may be a floor, but no floor is under a cent.
_LOWEST_FLOOR = 0.0099

#: The least share of the prices that is worth a word.
_NOTABLE = 0.01

#: Prebid's granularity "low" stops here. All its others stop at 20, and custom ones go higher.
_LOW_CAP, _USUAL_CAP = 5.0, 20.0


class Prices(NamedTuple):
    """Distinct prices above zero, as CPM in ascending order, and the weight of each."""

    values: Floats
    weights: Floats

    def where(self, keep: Bools) -> "Prices":
        """Some of them."""
        return Prices(self.values[keep], self.weights[keep])

    @property
    def typical(self) -> float:
        """The geometric mean."""
        return float(np.exp(np.average(np.log(self.values), weights=self.weights)))


def review_prices(histograms: pa.Table, settings: Settings) -> list[str]:
    """Warnings about the price columns. Raises ``InputError`` if one of them must be in the wrong unit."""
    logs = settings.logs
    bucket = bucket_column(logs, format_of(logs).defaults)
    if not (bucket or logs.columns.price_below or logs.columns.price_above):
        return []
    exact, below, above = _by_kind(histograms)
    is_cap = np.isclose(above.values, logs.bucket_cap) & bool(bucket)
    columns = {"price": exact, "price_below": below, "price_above": above.where(~is_cap)}
    found = [
        (role, p.typical)
        for role, p in columns.items()
        if len(p.values) and (role == "price" or getattr(logs.columns, role))
    ]
    warnings = [text for other in found[1:] for text in _compared(found[0], other, settings)]
    if bucket:
        _require_one_scale(exact, bucket, settings)
        warnings += _caps(exact, above.weights[is_cap].sum(), bucket, logs.bucket_cap)
    return warnings


def _by_kind(histograms: pa.Table) -> list[Prices]:
    """The exact prices, the upper bounds and the lower bounds, each by the base of its bin."""
    sums = [pa.table({"code": pa.array([], pa.int64()), "weight": pa.array([], pa.float64())})]
    for rows in histograms.select(["fault", "codes", "weights"]).to_batches(10_000):
        batch = rows.filter(pc.equal(rows["fault"], PRICES))
        weights = batch["weights"].flatten().to_numpy().astype(float)
        cells = pa.table({"code": batch["codes"].flatten(), "weight": weights})
        sums.append(_summed(cells))
    total = _summed(pa.concat_tables(sums)).sort_by("code")
    (base, kind), weights = np.divmod(total["code"].to_numpy(), KINDS), total["weight"].to_numpy()
    prices = Prices(base / MICROS, weights)
    return [prices.where((kind == one) & (base > 0) & (weights > 0)) for one in (EXACT, BELOW, ABOVE)]


def _summed(cells: pa.Table) -> pa.Table:
    sums = cells.group_by("code").aggregate([("weight", "sum")])
    return pa.table({"code": sums["code"], "weight": sums["weight_sum"]})


def _compared(first: tuple[str, float], other: tuple[str, float], settings: Settings) -> Iterator[str]:
    (name, typical), (other_name, other_typical) = first, other
    ratio, limit = max(typical / other_typical, other_typical / typical), settings.limits.max_price_ratio
    if ratio <= limit:
        return
    problem = (
        f"{settings.logs.name}: a typical {other_name} is {cpm(other_typical)} CPM, and a typical {name} "
        f"{cpm(typical)}, so one of the columns looks like the wrong unit. Correct logs.units.{other_name} "
        "or logs.price_unit (cpm, cpm_micros or per_impression). If both are right, raise "
        "limits.max_price_ratio."
    )
    may_be_floor = _LOWEST_FLOOR <= other_typical < typical and ratio < 1000
    if ratio > _CERTAIN * limit and not may_be_floor:
        raise InputError(problem)
    yield problem


def _require_one_scale(exact: Prices, bucket: str, settings: Settings) -> None:
    """Buckets and prices share their cells. In different units, they would form two groups far apart.

    The groups are those of Otsu's threshold: the split of log prices with the most variance between them.
    """
    if len(exact.values) < 2:
        return
    share, logs = exact.weights / exact.weights.sum(), np.log(exact.values)
    lower = np.cumsum(share)[:-1].clip(1e-12, 1 - 1e-12)
    pull = np.cumsum(share * (logs - share @ logs))[:-1]
    split = int(np.argmax(pull**2 / (lower * (1 - lower))))
    low, high = (exact.where(side).typical for side in (logs <= logs[split], logs > logs[split]))
    is_far = high / low > _CERTAIN * settings.limits.max_price_ratio
    # Bids of a cent beside ordinary ones are no sign: buckets never go much beyond their cap.
    is_odd = low < _LOWEST_FLOOR or high > _CERTAIN * settings.logs.bucket_cap
    if is_far and is_odd and 5 * _NOTABLE <= lower[split] <= 1 - 5 * _NOTABLE:
        raise InputError(
            f"{settings.logs.name}: {percent(lower[split])} of the prices are near {cpm(low)} CPM and the "
            f"rest near {cpm(high)}, so the price or {bucket!r} looks like the wrong unit. Correct "
            "logs.price_unit or logs.units.price_bucket. If both are right, raise limits.max_price_ratio."
        )


def _caps(exact: Prices, capped: float, bucket: str, cap: float) -> Iterator[str]:
    """Warn of a cap that hides many prices, and of a pile of prices that looks like another cap."""
    total = exact.weights.sum() + capped
    if capped and capped >= _NOTABLE * total:
        yield (
            f"{percent(capped / total)} of the prices are at the cap of {bucket!r}, and are read as at least "
            f"{cpm(cap)} CPM. Log the bids themselves, or raise the cap, to know them."
        )
    is_usual = (exact.values == _LOW_CAP) | ((exact.values >= _USUAL_CAP) & (exact.values % 1 == 0))
    for at in np.flatnonzero(is_usual & (exact.weights >= _NOTABLE * total))[-1:]:
        price, weight = exact.values[at], exact.weights[at]
        nearby = exact.weights[exact.values >= 0.8 * price].sum() - weight
        if weight > nearby + (capped if cap > price else 0):
            yield (
                f"{percent(weight / total)} of the prices are exactly {cpm(price)} CPM, and few are higher. "
                f"If {bucket!r} is capped there, set logs.bucket_cap = {price:g}."
            )
