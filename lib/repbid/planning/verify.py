"""The check before publishing: do the bids, as stored, win what the plan says?"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from repbid.arrays import Floats, Ints, sum_by
from repbid.bidding import BidCurves, win_totals
from repbid.bidding.ragged import offsets_of, row_numbers
from repbid.errors import PlanError
from repbid.model.segment import UNSEEN
from repbid.words import some

#: The most by which a contract's impressions or spend may differ from the plan, as a fraction.
TOLERANCE = 0.005
#: A difference of this many impressions is none, however small the contract.
NEGLIGIBLE = 1e-3


def verify(bid_tables: pa.Table, landscapes: pa.Table, plans: pa.Table) -> None:
    """Raise ``PlanError`` unless one publisher's bid rows, integrated over its landscapes, give its plans.

    Bid rows for a part of the day need a landscape with the same ``minutes``.
    """
    _require_well_formed(_curves(bid_tables))
    known = bid_tables.filter(pc.not_equal(bid_tables["segment"], UNSEEN))
    planned = plans["expected_impressions"].to_numpy() * plans["overbid"].fill_null(1).to_numpy()
    mean_price = plans["expected_cpm"].fill_null(0).to_numpy()
    won, paid = np.zeros((2, len(planned)))
    if known.num_rows:
        used, segment = np.unique(_positions(_places(known), _places(landscapes)), return_inverse=True)
        prices, probability = dense_landscapes(landscapes.take(used))
        supply = landscapes["supply"].to_numpy()[used]
        totals = win_totals(_curves(known), segment, prices, probability, supply)
        contract = _positions(known["contract_id"], plans["contract_id"])
        won, paid = (sum_by(contract, total, len(planned)) for total in totals)

    slack = TOLERANCE * planned + NEGLIGIBLE
    market = plans["market_cpm"].fill_null(0).to_numpy()
    spend_slack = slack * mean_price + 1e-6 * (planned + 1) * market
    agrees = (abs(won - planned) <= slack) & (abs(paid - planned * mean_price) <= spend_slack)
    if not agrees.all():
        misses = (
            f"{plans['contract_id'][j]} would win {won[j]:,.1f} impressions for {paid[j] / 1000:,.4f}, "
            f"not {planned[j]:,.1f} for {planned[j] * mean_price[j] / 1000:,.4f}"
            for j in np.flatnonzero(~agrees)
        )
        raise PlanError(
            f"The bid tables miss the plan by more than {TOLERANCE:.1%}: {some(misses)}. "
            "Please report this, with the contracts and settings."
        )


def _require_well_formed(curves: BidCurves) -> None:
    within = np.ones(len(curves.cdf) - 1, bool)
    within[curves.offsets[1:-1] - 1] = False
    if not (
        np.isfinite(curves.bid_cpm).all()
        and (np.diff(curves.bid_cpm)[within] > 0).all()
        and (np.diff(curves.cdf)[within] >= 0).all()
        and (curves.cdf >= 0).all()
        and (curves.cdf[curves.offsets[1:] - 1] == 1).all()
    ):
        raise PlanError(
            "A bid table is not a distribution. Please report this, with the contracts and settings."
        )


def _places(rows: pa.Table) -> pa.ChunkedArray:
    """Each row's segment and any minutes, as one text."""
    if "minutes" not in rows.column_names or rows["minutes"].null_count == rows.num_rows:
        return rows["segment"]
    minutes = pc.binary_join(rows["minutes"].cast(pa.list_(pa.string())), ",")
    return pc.binary_join_element_wise(rows["segment"], minutes, "\n", null_handling="skip")


def _positions(values: pa.ChunkedArray, keys: pa.ChunkedArray) -> Ints:
    return pc.index_in(values, keys.combine_chunks()).to_numpy()


def _ragged(column: pa.ChunkedArray) -> tuple[Ints, Floats]:
    lengths = pc.list_value_length(column).to_numpy()
    return offsets_of(lengths), pc.list_flatten(column).to_numpy()


def _curves(rows: pa.Table) -> BidCurves:
    return BidCurves(*_ragged(rows["bid_cpm"]), _ragged(rows["cdf"])[1])


def dense_landscapes(landscapes: pa.Table) -> tuple[Floats, Floats]:
    """Rows of ``landscapes`` as all their prices (K,), and each row's chance of each (rows, K)."""
    offsets, price = _ragged(landscapes["price_cpm"])
    prices = np.sort(pc.unique(pa.array(price)).to_numpy()) if len(price) else np.zeros(1)
    probability = np.zeros((landscapes.num_rows, len(prices)))
    probability[row_numbers(offsets), prices.searchsorted(price)] = _ragged(landscapes["probability"])[1]
    return prices, probability
