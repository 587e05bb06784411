"""Google Ad Manager's Data Transfer files of bids: a row for each bid, and several for an auction."""

from repbid.logs.fields import Defaults, find_fields
from repbid.logs.formats import csv
from repbid.logs.formats.gam_impressions import GUARANTEED, TIMES, with_key_values

#: The reasons that Ad Manager gives a bid that was fit to take part, whether or not it met a floor.
_FIT_BIDS = {"BidRejectionReason": ("Winner", "Outbid", "Floor", "Optimized pricing")}

FORMAT = csv.FORMAT._replace(
    defaults=Defaults(
        TIMES,
        "BidPrice",
        auction_by=("KeyPart",),
        valid_bids=_FIT_BIDS,
        ignored_bids={"BidDealType": (GUARANTEED,)},
    ),
    fields=lambda raw, logs, defaults: find_fields(with_key_values(raw), logs, defaults),
)
