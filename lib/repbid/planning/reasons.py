"""Each contract's status, and the reason for it in words that ad operations can act on."""

from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np

from repbid.model.contract import OPEN_END, Contract
from repbid.model.targeting import unmatched
from repbid.planning.day import Day
from repbid.planning.outlook import LIKELY, Outlook
from repbid.planning.pace_line import never_open
from repbid.planning.problem import rivals
from repbid.planning.to_date import DeliveryToDate
from repbid.words import count, cpm, percent, some

#: The statuses of contracts that promise nothing.
UNSOLD = ("draft", "canceled")
#: Smaller relative shortfalls and rises of a target are the solver's rounding.
TOLERANCE = 1e-5


class Verdict(NamedTuple):
    """A row's ``status`` and ``reason``."""

    status: str
    reason: str


def explain(day: Day, outlook: Outlook) -> list[Verdict]:
    """A verdict for each contract in flight. The worst trouble names the status; the reason tells all."""
    explainer = _Explainer(day, outlook)
    return [explainer.verdict(j) for j in range(len(day.flights.live))]


def outcome(contract: Contract, to_date: DeliveryToDate, j: int, *, today: bool = False) -> Verdict:
    """The verdict on a contract whose goal is met, or whose flight ended yesterday or earlier ``today``."""
    owed, priced, delivered = to_date.owed[j], to_date.priced[j], to_date.delivered[j]
    # Ad servers mark a line item completed once its end has passed, and that is read as canceled.
    ran_to_its_end = contract.status == "canceled" and delivered > 0 and to_date.last_day[j] != 0
    if contract.status in UNSOLD and (owed or contract.share) and not ran_to_its_end:
        return _inactive(contract, to_date, j)
    price = f", at {cpm(to_date.spend[j] / priced)} CPM" if priced else ""
    if priced and contract.target_cpm is not None:
        price += f" against a target of {cpm(contract.target_cpm)}"
    if contract.share is not None:
        text = f"The share of voice has ended, after {count(delivered)} impressions{price}."
        return Verdict("finished", text)
    if owed == 0:
        surplus = delivered - contract.impressions
        text = f"The goal of {count(contract.impressions)} impressions is met{price}."
        return Verdict("finished", f"{text} It was served {count(surplus)} more." if surplus >= 1 else text)
    end = "has no open hours left, and is" if today else f"ended on {contract.end_date},"
    missed = percent(owed / contract.impressions)
    text = f"The flight {end} {count(owed)} impressions short ({missed} of its goal){price}."
    if np.isnan(to_date.last_day[j]) and not today:
        return Verdict("ended", f"{text} Its last day's delivery has not been reported yet.")
    return Verdict("ended", f"{text} Extend end_date to make them up.")


def _inactive(contract: Contract, to_date: DeliveryToDate, j: int) -> Verdict:
    goal = "" if contract.share else f" of its {count(contract.impressions)}"
    text = f"Its status is {contract.status}, so it takes nothing."
    text += f" It has delivered {count(to_date.delivered[j])}{goal} impressions."
    if contract.status == "paused":
        text += " Set its status to active to resume it."
    return Verdict(contract.status, text)


class _Explainer:
    """Words the verdicts. A method that tells of one trouble returns "" if contract ``j`` is free of it."""

    def __init__(self, day: Day, outlook: Outlook) -> None:
        self.day, self.outlook, self.flights, self.to_date = day, outlook, day.flights, day.flights.to_date
        self.shortfall = day.demand - day.expected
        self.short = self.shortfall > TOLERANCE * day.demand
        self.raised = day.effective_target > day.day_target * (1 + TOLERANCE)
        self.rivals = rivals(day.plan, day.problem.eligible, np.flatnonzero(self.short | self.raised))
        self.supply_today = day.problem.eligible.T @ day.problem.supply

    def verdict(self, j: int) -> Verdict:
        flights, to_date, contract = self.flights, self.to_date, self.flights.live[j]
        if to_date.owed[j] == 0 and contract.share is None:
            return outcome(contract, to_date, j)
        if not contract.active:
            return _inactive(contract, to_date, j)
        if not (flights.open_today[j] or flights.open_later[j]):
            if never_open(contract, self.day.settings.timezone):
                text = "Its dayparts leave no time within its flight. Change one of them."
                return Verdict("no_supply", text)
            return outcome(contract, to_date, j, today=True)
        if flights.supply[j] == 0:
            return Verdict("no_supply", self._no_supply(j))
        troubles = {
            "short": self._short(j),
            "at_risk": self._at_risk(j) or self.day.doubts.get(contract.contract_id, ""),
            "target_raised": self._over_target(j),
        }
        status = next((status for status, text in troubles.items() if text), "ok")
        sentences = [*troubles.values(), self._on_course(j) if status == "ok" else ""]
        if self.day.win_ratio[j] < 0.95:
            delivers = percent(self.day.win_ratio[j])
            sentences.append(f"It delivers {delivers} of its planned wins, so it bids for more.")
        if to_date.source == "assumed" and contract.start_date < self.day.day and contract.share is None:
            sentences.append("Delivery so far is assumed to be even.")
        return Verdict(status, " ".join(filter(None, sentences)))

    def _no_supply(self, j: int) -> str:
        contract, known = self.flights.live[j], self.day.forecast.known
        stake = f"None of the {count(self.to_date.owed[j])} impressions owed can be planned."
        if contract.share is not None:
            stake = "Its share of voice cannot be planned."
        if not known:
            return (
                f"{stake} The recent logs hold no traffic for the publisher {self.day.inputs.publisher!r}. "
                "Check that the contracts and the logs spell it alike."
            )
        if notes := unmatched(contract.targeting, known):
            return f"{stake} {' '.join(notes)} Correct the targeting."
        if contract.timed:
            return f"{stake} No traffic is forecast within its targeting and hours. Widen one of them."
        return f"{stake} No traffic is forecast within its targeting. Widen it, or supply a forecast."

    def _short(self, j: int) -> str:
        if self.flights.open_ended[j] and self.flights.asap[j]:
            return self._nothing_left(j)
        if not self.short[j]:
            return ""
        contract, demand, shortfall = self.flights.live[j], self.day.demand[j], self.shortfall[j]
        when = " left" * (self.day.inputs.as_of is not None) + " in its hours" * contract.timed
        text = (
            f"Short by {count(np.ceil(shortfall - 1e-6))} of today's {count(np.ceil(demand - 1e-6))} "
            f"impressions ({percent(shortfall / demand)}). Its targeting has {count(self.supply_today[j])} "
            f"auctions{when} today"
        )
        others = self.rivals[j]
        if others:
            text += f", shared with {some(self._with_rank(k, j) for k in others)}"
        missed = self.outlook.shortfall[j]
        if missed and contract.end_date > self.day.day and contract.share is None:
            text += f". The flight is forecast to end {count(missed)} impressions short"
        return f"{text}. {_remedy(contract, bool(others))}"

    def _nothing_left(self, j: int) -> str:
        """A goal with no end has no demand of its own, so it is short only if it gets nothing."""
        if self.day.expected[j] >= 0.5 or self.flights.supply_today[j] < 1:
            return ""
        within = "" if self.flights.live[j].target_cpm is None else " within its target"
        return (
            f"It has no end date, so it takes only what the others leave{within}, and today that is nothing. "
            "Give it an end date, or widen its targeting."
        )

    def _with_rank(self, other: int, j: int) -> str:
        name, priority = self.flights.contracts[other].contract_id, self.flights.priority
        return f"{name} (higher priority)" if priority[other] < priority[j] else name

    def _at_risk(self, j: int) -> str:
        if self.short[j] or not self.outlook.at_risk[j]:
            return ""
        flights, contract, missed = self.flights, self.flights.live[j], self.outlook.shortfall[j]
        supply = flights.supply[j] / flights.in_sight[j]
        if missed:
            goal = contract.impressions or flights.owed[j]
            others = [self._with_rank(k, j) for k in self.day.fit.rivals.get(j, ())]
            return (
                f"The flight is forecast to end {count(missed)} impressions short "
                f"({percent(missed / goal)} of its goal). Its targeting has "
                f"{count(supply)} auctions left"
                f"{f', shared with {some(others)}' if others else ''}. {_remedy(contract, bool(others))}"
            )
        own_part, headroom = flights.demand[j] / flights.supply[j], self.day.headroom[j]
        crowded = headroom * own_part < 0.99 and headroom < 1.5
        text = (
            f"Its chance of finishing is {percent(self.outlook.chance[j])}. It fits the forecast, but needs "
            f"{percent(own_part)} of the {count(supply)} auctions left within its targeting"
        )
        if crowded:
            text += f", and with its rivals {percent(1 / max(headroom, 1))} of those that they share"
        miss = count(np.ceil(self.outlook.likely_miss[j]))
        text += f". Poor traffic would leave it {miss} impressions short."
        replan = " Replanning during the day also helps." if self.day.inputs.as_of is None else ""
        return f"{text} {_remedy(contract, crowded)}{replan}"

    def _over_target(self, j: int) -> str:
        if not self.outlook.over_target[j]:
            return ""
        day, to_date, target = self.day, self.to_date, self.to_date.target[j]
        sentences, others = [], []
        if to_date.affordable[j] < target * (1 - TOLERANCE):
            so_far = f"{to_date.spend[j] / 1000:,.2f} for no impressions"
            if to_date.priced[j] > 0:
                so_far = f"{cpm(to_date.spend[j] / to_date.priced[j])} CPM"
            sentences.append(f"It has paid {so_far} so far against a target of {cpm(target)}.")
        if self.raised[j]:
            asked, needed = day.day_target[j], day.effective_target[j]
            if day.problem.method == "scale_targets":
                cause = "the method scale_targets raises all targets until every contract fits"
            elif self.rivals[j] and needed > day.plan.least_target[j] * (1 + 1e-3):
                others = [self.flights.live[k].contract_id for k in self.rivals[j]]
                cause = f"too few cheap auctions are left beside {some(others)}"
            else:
                cause = "its targeting has too few auctions that cheap"
            if day.overbid[j] * day.win_ratio[j] > 1 + TOLERANCE and self.flights.last_day[j]:
                cause += ", with the margin that it keeps to finish today"
            rise = f" ({percent(needed / asked - 1)})" if asked > 0 else ""
            sentences.append(f"Today's target rose from {cpm(asked)} to {cpm(needed)} CPM{rise}: {cause}.")
        elif not sentences:
            sentences.append(
                f"Too few cheap auctions are left in its flight for a target of {cpm(target)} CPM."
            )
        fix = "loosen the targets of those contracts" if others else "widen its targeting"
        sentences.append(
            f"On this plan the flight ends at {cpm(_rounded_up(self.outlook.final_price[j]))} CPM. "
            f"Raise target_cpm to that, or {fix}."
        )
        return " ".join(sentences)

    def _on_course(self, j: int) -> str:
        flights, contract = self.flights, self.flights.live[j]
        text = f"On course to finish by {contract.end_date}."
        if contract.share is not None:
            end = "" if contract.end_date == OPEN_END else f" until {contract.end_date}"
            text = f"It gets its {percent(contract.share)} share of voice{end}."
        elif contract.end_date == OPEN_END:
            advice = "" if flights.asap[j] else " Give it an end date, or set its pacing to asap."
            return (
                f"It has no end date. Today it is planned {count(self.day.expected[j])} of the "
                f"{count(flights.owed[j])} impressions that it is owed.{advice}"
            )
        if not flights.open_today[j]:
            return f"{text} It has no open hours left today."
        if flights.supply_today[j] == 0:
            return f"{text} No traffic is forecast for it today."
        if contract.share is not None:
            return text
        if self.outlook.chance[j] < LIKELY and self.day.settings.plan.margin == 0:
            return (
                f"Its bids just meet the forecast, because plan.margin is 0, so its chance of finishing by "
                f"{contract.end_date} is {percent(self.outlook.chance[j])}."
            )
        if self.day.demand[j] < 0.5 * flights.owed[j] * flights.in_sight[j] * flights.even_part[j]:
            return f"{text} It holds back today, for cheaper auctions or for contracts that cannot wait."
        if self.day.buffered.factor[j] == 1 < self.day.buffered.wanted[j]:
            return f"{text} Its traffic or its target leaves no room for a safety margin."
        return text


def _rounded_up(price: float) -> float:
    """The price at the precision of ``cpm``, and high enough to serve as the target.

    >>> cpm(_rounded_up(2.341)), cpm(_rounded_up(0.012345)), cpm(_rounded_up(2.5))
    ('2.35', '0.0124', '2.50')
    """
    step = 10.0 ** min(floor(log10(price)) - 2, -2)
    return step * ceil(price / step - 1e-3)


def _remedy(contract: Contract, shared: bool) -> str:
    own = f"Widen its targeting{' or hours' if contract.timed else ''}, extend its flight or lower its goal"
    if contract.share is not None:
        own = "Lower its share"
    return f"{own}, or give it priority over the others." if shared else f"{own}."
