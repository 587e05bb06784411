"""Each contract's status, and the reason for it in words that ad operations can act on."""

from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np

from repbid.model.contract import Contract
from repbid.model.targeting import unmatched
from repbid.planning.cushion import TOLERANCE
from repbid.planning.day import Day
from repbid.planning.problem import rivals
from repbid.planning.to_date import DeliveryToDate
from repbid.words import count, cpm, percent, some


class Verdict(NamedTuple):
    """A row's ``status`` and ``reason``."""

    status: str
    reason: str


def explain(day: Day) -> list[Verdict]:
    """A verdict for each contract in flight. The worst trouble names the status; the reason tells all."""
    explainer = _Explainer(day)
    return [explainer.verdict(j) for j in range(len(day.pace.contracts))]


def outcome(contract: Contract, ledger: DeliveryToDate, j: int) -> Verdict:
    """The verdict on a contract that takes no more: its goal is met, or its flight is over."""
    owed, priced = ledger.owed[j], ledger.priced[j]
    price = f", at {cpm(ledger.spend[j] / priced)} CPM" if priced else ""
    if priced and contract.target_cpm is not None:
        price += f" against a target of {cpm(contract.target_cpm)}"
    if owed == 0:
        surplus = ledger.delivered[j] - contract.impressions
        extra = f" It was served {count(surplus)} more." if surplus >= 1 else ""
        return Verdict(
            "finished", f"The goal of {count(contract.impressions)} impressions is met{price}.{extra}"
        )
    text = (
        f"The flight ended on {contract.end_date}, {count(owed)} impressions short "
        f"({percent(owed / contract.impressions)} of its goal){price}."
    )
    if np.isnan(ledger.last_day[j]):
        return Verdict("ended", f"{text} Its last day's delivery has not been reported yet.")
    return Verdict("ended", f"{text} Extend end_date to make them up.")


class _Explainer:
    def __init__(self, day: Day) -> None:
        self.day, self.pace, self.problem, self.plan = day, day.pace, day.problem, day.plan
        self.ledger = day.pace.ledger
        self.demand, self.shortfall = day.demand, day.demand - day.expected
        self.short = self.shortfall > TOLERANCE * self.demand
        self.lifted = self.plan.effective_target > self.problem.target * (1 + TOLERANCE)
        self.rivals = rivals(self.plan, self.problem.eligible, np.flatnonzero(self.short | self.lifted))
        self.supply = self.pace.eligible.T @ self.problem.supply

    def verdict(self, j: int) -> Verdict:
        contract, ledger = self.pace.contracts[j], self.ledger
        if ledger.owed[j] == 0:
            return outcome(contract, ledger, j)
        if self.pace.flight_supply[j] == 0:
            return Verdict("no_supply", self._no_supply(j))
        troubles = {
            "short": self._short(j),
            "at_risk": self._at_risk(j),
            "target_raised": self._target_raised(j),
        }
        if not any(troubles.values()):
            troubles = {"at_risk": self._unsure(j)}
        status = next((status for status, text in troubles.items() if text), "ok")
        sentences = [*troubles.values(), self._on_course(j) if status == "ok" else ""]
        if ledger.source == "assumed" and contract.start_date < self.day.day:
            sentences.append("Delivery so far is assumed to be even.")
        return Verdict(status, " ".join(filter(None, sentences)))

    def _no_supply(self, j: int) -> str:
        contract, known = self.pace.contracts[j], self.day.market.known
        stake = f"None of the {count(self.ledger.owed[j])} impressions owed can be planned."
        if not known:
            return (
                f"{stake} The recent logs hold no traffic for the publisher {self.day.publisher!r}. "
                "Check that the contracts and the logs spell it alike."
            )
        if notes := unmatched(contract.targeting, known):
            return f"{stake} {' '.join(notes)} Correct the targeting."
        return f"{stake} No traffic is forecast within its targeting. Widen it, or supply a forecast."

    def _short(self, j: int) -> str:
        if not self.short[j]:
            return ""
        demand, shortfall = self.demand[j], self.shortfall[j]
        text = (
            f"Short by {count(np.ceil(shortfall - 1e-6))} of today's {count(np.ceil(demand - 1e-6))} "
            f"impressions ({percent(shortfall / demand)}). "
            f"Its targeting has {count(self.supply[j])} auctions today"
        )
        others = self.rivals[j]
        if others:
            text += f", shared with {some(self._with_rank(k, j) for k in others)}"
        missed = self.pace.flight_shortfall[j]
        if missed and self.pace.contracts[j].end_date > self.day.day:
            text += f". The flight is forecast to end {count(missed)} impressions short"
        return f"{text}. {_remedy(bool(others))}"

    def _with_rank(self, other: int, j: int) -> str:
        name, priority = self.pace.contracts[other].contract_id, self.problem.priority
        return f"{name} (higher priority)" if priority[other] < priority[j] else name

    def _at_risk(self, j: int) -> str:
        missed, contract = self.pace.flight_shortfall[j], self.pace.contracts[j]
        if not missed or self.short[j]:
            return ""
        others = self.pace.flight_rivals.get(j)
        return (
            f"The flight is forecast to end {count(missed)} impressions short "
            f"({percent(missed / contract.impressions)} of its goal). Its targeting has "
            f"{count(self.pace.flight_supply[j])} auctions up to {contract.end_date}"
            f"{f', shared with {some(others)}' if others else ''}. {_remedy(bool(others))}"
        )

    def _unsure(self, j: int) -> str:
        if self.pace.unsure[j] < 1:
            return ""
        owed, supply = self.ledger.owed[j], self.pace.flight_supply[j]
        return (
            f"It fits the forecast, but needs {percent(owed / supply)} of the {count(supply)} auctions left "
            f"within its targeting. Traffic at the low end of the forecast would leave it "
            f"{count(self.pace.unsure[j])} impressions short. Widen its targeting or extend its flight."
        )

    def _target_raised(self, j: int) -> str:
        ledger, plan = self.ledger, self.plan
        target, asked, needed = ledger.target[j], self.problem.target[j], plan.effective_target[j]
        paid = plan.spend[j] / plan.delivered[j] if plan.delivered[j] > 0 else 0
        if not self.lifted[j] and not (ledger.affordable[j] < asked and paid > ledger.affordable[j]):
            return ""
        sentences = []
        if ledger.affordable[j] < target * (1 - TOLERANCE):
            so_far = f"{ledger.spend[j] / 1000:,.2f} for no impressions"
            if ledger.priced[j] > 0:
                so_far = f"{cpm(ledger.spend[j] / ledger.priced[j])} CPM"
            sentences.append(
                f"It has paid {so_far} so far against a target of {cpm(target)}, "
                f"and today aimed for {cpm(asked)}."
            )
        others = [self.pace.contracts[k].contract_id for k in self.rivals.get(j, ())]
        if self.lifted[j]:
            if self.problem.method == "scale_targets":
                cause = "the method scale_targets raises all targets until every contract fits"
            elif others and needed > plan.least_target[j] * (1 + 1e-3):
                cause = f"too few cheap auctions are left beside {some(others)}"
            else:
                cause, others = "its targeting has too few auctions that cheap", []
            if self.day.overbid[j] > 1:
                cause += ", with the margin that it keeps to finish today"
            rise = f" ({percent(needed / asked - 1)})" if asked > 0 else ""
            sentences.append(f"Today's target rose from {cpm(asked)} to {cpm(needed)} CPM{rise}: {cause}.")
        final = target + (needed - ledger.affordable[j]) * ledger.owed[j] / ledger.goal[j]
        if final > target:
            fix = ", or loosen the targets of those contracts" if others else ", or widen its targeting"
            sentences.append(
                f"At that price the flight ends at {cpm(_rounded_up(final))} CPM. "
                f"Raise target_cpm to that{fix}."
            )
        return " ".join(sentences)

    def _on_course(self, j: int) -> str:
        text = f"On course to finish by {self.pace.contracts[j].end_date}."
        if self.supply[j] == 0:
            return f"{text} No traffic is forecast for it today."
        if self.demand[j] < 0.5 * self.pace.even[j]:
            return f"{text} It holds back today for contracts that cannot wait."
        if self.day.cushion_kept[j] == 0:
            return f"{text} Its segments are too full for a safety margin."
        return text


def _rounded_up(price: float) -> float:
    """The price at the precision of ``cpm``, and high enough to serve as the target.

    >>> cpm(_rounded_up(2.341)), cpm(_rounded_up(0.012345)), cpm(_rounded_up(2.5))
    ('2.35', '0.0124', '2.50')
    """
    step = 10.0 ** min(floor(log10(price)) - 2, -2)
    return step * ceil(price / step - 1e-3)


def _remedy(shared: bool) -> str:
    own = "Widen its targeting, extend its flight or lower its goal"
    return f"{own}, or give it priority over the others." if shared else f"{own}."
