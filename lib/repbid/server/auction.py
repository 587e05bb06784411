"""Answers a bid request: one draw for each impression, among the contracts that have an ad for it."""

import random
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from repbid.errors import InputError
from repbid.model.values import plain_id
from repbid.progress import log
from repbid.server.notices import Notices
from repbid.server.openrtb import Json, OddField, reader, slot
from repbid.server.plans import Plans
from repbid.settings import Settings
from repbid.settings.logs import OPENRTB_FORMATS

#: How long an auction may keep a bid before it shows the ad, in seconds.
BID_SECONDS = 300

_PUBLISHERS = ("site.publisher.id", "app.publisher.id", "dooh.publisher.id")
_IN_OPENRTB = re.compile(r"(imp|site|app|dooh|device|user|source|regs|ext)\..+")


class Auctioneer:
    """Turns requests into responses, and tallies what became of their impressions."""

    def __init__(self, settings: Settings, plans: Plans, notices: Notices) -> None:
        self._plans, self._notices, self._currency = plans, notices, settings.logs.currency
        self._bid_seconds = min(BID_SECONDS, settings.serve.notice_seconds)
        self._publishers, self._readers = _readers(settings)
        self.outcomes = Counter[str]()  #: Impressions, by why they got a bid or none.
        self.bids = Counter[tuple[str, str]]()  #: By publisher and contract.

    def respond(self, request: Json, notice_url: str) -> Json | None:
        """The bid response, or None if nobody bids. A bid's token goes after ``notice_url``."""
        bids = []
        for imp in request["imp"]:
            try:
                answer = self._bid(request, imp, notice_url)
            except (OddField, InputError):
                answer = "odd_field"
            if isinstance(answer, str):
                self.outcomes[answer] += 1
            else:
                self.outcomes["bid"] += 1
                bids.append(answer)
        if not bids:
            return None
        return {"id": request["id"], "cur": self._currency, "seatbid": [{"seat": "repbid", "bid": bids}]}

    def _bid(self, request: Json, imp: Json, notice_url: str) -> Json | str:
        """The bid for one impression, or the reason for none."""
        publisher = self._publisher(request, imp)
        plan = self._plans.by_publisher.get(publisher)
        if plan is None:
            return "unknown_publisher"
        space = slot(request, imp, self._currency)
        if isinstance(space, str):
            return space
        creatives, second = self._plans.creatives, self._plans.now(plan)
        ads = {}

        def excluded(contract_id: str) -> bool:
            if contract_id not in ads:
                invited = not space.private or contract_id in space.deals
                ads[contract_id] = creatives.fitting(publisher, contract_id, space) if invited else []
            return not ads[contract_id]

        values = {name: self._readers[name](request, imp) for name in plan.names}
        bid = self._plans.draw(plan, values, second, excluded)
        if bid is None or bid.bid_cpm <= 0:
            return "no_creative" if ads and not any(ads.values()) else "no_bid"
        contract_id, price = bid
        if price < space.deals.get(contract_id, space.floor):
            return "below_floor"

        creative, bid_id = random.choice(ads[contract_id]), f"{random.getrandbits(96):024x}"
        offer = {
            "id": bid_id,
            "impid": imp["id"],
            "price": price,
            "dealid": contract_id,
            "crid": creative.creative_id,
            "adm": creative.markup,
            "w": creative.size[0],
            "h": creative.size[1],
            "mtype": 1,
            "exp": self._bid_seconds,
        }
        if creative.domain:
            offer["adomain"] = [creative.domain]
        if request.get("test") != 1:  # A test auction is not billable.
            day = plan.timetable.at(second).day
            offer["burl"] = notice_url + self._notices.token(bid_id, publisher, contract_id, day, second)
        self.bids[publisher, contract_id] += 1
        return offer

    def _publisher(self, request: Json, imp: Json) -> str:
        for read in self._publishers:
            if (name := read(request, imp)) is not None:
                return plain_id(str(name).strip())
        return ""


class _Readers(dict[str, Callable[[Json, Json], Any]]):
    """The reader of each segment column."""

    def __missing__(self, name: str) -> Callable[[Json, Json], Any]:
        log.warning(f"logs.segment_by lacks the plan's column {name!r}. Restart with the job's settings.")
        self[name] = _refuse
        return _refuse


def _refuse(request: Json, imp: Json) -> Any:
    """Make no bid. Reading the value as empty would let the auction pass every ``!=`` in a targeting."""
    raise OddField


def _readers(settings: Settings) -> tuple[list[Callable[..., Any]], _Readers]:
    """The readers of the publisher, to be tried in turn, and that of each segment column."""
    logs, renamed = settings.logs, settings.serve.columns
    if strangers := sorted(renamed.keys() - {"publisher", *logs.segment_by}):
        raise InputError(
            f"serve.columns has {', '.join(strangers)}. Name only publisher, and logs.segment_by."
        )
    paths = {name: renamed.get(name, column) for name, column in logs.segment_columns.items()}
    for name, path in paths.items():
        if name not in renamed and not _IN_OPENRTB.fullmatch(path):
            log.warning(
                f"{name} is read from a request's {path!r}, which is no value of OpenRTB. "
                f'Give its path in [serve.columns], as in {name} = "device.geo.region".'
            )
    own = renamed.get("publisher") or (logs.columns.publisher if logs.format in OPENRTB_FORMATS else None)
    publishers: list[Callable[..., Any]] = [reader(path) for path in ([own] if own else _PUBLISHERS)]
    if logs.publisher and not own:
        publishers = [lambda request, imp: logs.publisher]
    return publishers, _Readers({name: reader(path) for name, path in paths.items()})
