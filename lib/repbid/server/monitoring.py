"""What ``/healthz`` and ``/metrics`` say."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from repbid.server.auction import Auctioneer
from repbid.server.counter import NoticeCounter
from repbid.server.plans import Plans
from repbid.words import some

_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.05, 0.25)


class Monitor:
    """Reads the other parts of the server when it is asked, and never the store or the tables."""

    def __init__(
        self, plans: Plans, auctioneer: Auctioneer, counter: NoticeCounter, refresh_seconds: float
    ) -> None:
        self._plans, self._auctioneer, self._counter = plans, auctioneer, counter
        self._overdue = 3 * refresh_seconds + 60
        self._registry = CollectorRegistry()
        self.refused = 0  #: Bid requests that got a 4xx.
        self.seconds = Histogram(
            "repbid_request_seconds",
            "Time to answer a bid request.",
            registry=self._registry,
            buckets=_BUCKETS,
        )
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def health(self) -> dict[str, Any]:
        """``ok``; ``degraded`` while it bids in spite of a problem; or ``down`` while it cannot bid."""
        plans, problems = self._plans, []
        if plans.stale:
            problems.append(
                f"No plan for {plans.date} is loaded for some publisher, so an older one stands in."
            )
        if plans.refresh_error:
            problems.append(f"The latest refresh failed. {plans.refresh_error}")
        elif (age := time.time() - plans.refreshed) > self._overdue:
            problems.append(f"No refresh has finished for {age:.0f} seconds.")
        if self._counter.error or not self._counter.is_fresh:
            problems.append(self._counter.error or "The store of counts does not answer.")
        if lacking := self._without_creatives():
            problems.append(f"These contracts have no creative, and do not bid: {some(lacking)}.")
        return {
            "status": "down" if not self._counter.is_fresh else "degraded" if problems else "ok",
            "date": plans.date,
            "stale": plans.stale,
            "publishers": len(plans.by_publisher),
            "problems": problems,
        }

    def metrics(self) -> bytes:
        """Prometheus text."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """The values of the moment. Labels come from the plans, never from a request."""
        plans, auctioneer, counter = self._plans, self._auctioneer, self._counter
        contract = "publisher", "contract"
        yield _counter("impressions", "Impressions offered.", auctioneer.outcomes, "outcome")
        yield _counter("bids", "Bids made.", auctioneer.bids, *contract)
        yield _counter("notices", "Billing notices.", counter.outcomes, "outcome")
        yield _counter("wins", "Wins that this process counted.", counter.wins, *contract)
        yield _counter("refused_requests", "Bid requests that got a 4xx.", {(): self.refused})
        yield _counter("refresh_failures", "Refreshes that failed.", {(): plans.refresh_failures})
        ages = {name: (plans.date - day).days for name, day in plans.plan_dates.items()}
        yield _gauge("plan_age_days", "Days from the plan's date to the day served.", ages, "publisher")
        rooms = {key: plans.room(*key) for key in self._contracts()}
        yield _gauge(
            "remaining_impressions", "Wins that the contract may still take today.", rooms, *contract
        )
        for name, meaning, value in (
            ("stale", "1 while an older plan stands in for today's.", plans.stale),
            ("refresh_ok", "0 if the latest refresh failed.", not plans.refresh_error),
            ("refresh_age_seconds", "Time since a refresh worked.", time.time() - plans.refreshed),
            ("store_ok", "0 if the latest call of the store of counts failed.", not counter.error),
            ("counts_age_seconds", "Time since the counts were read.", time.monotonic() - counter.synced),
            ("held_notices", "Notices in memory that are not yet stored.", len(counter.held)),
            ("bidding", "0 while the counts are too old to bid on.", counter.is_fresh),
            ("contracts_without_creative", "Contracts that cannot bid.", len(self._without_creatives())),
        ):
            yield _gauge(name, meaning, {(): value})

    def _contracts(self) -> list[tuple[str, str]]:
        today = self._plans.date
        return [
            (name, contract_id)
            for name, plan in self._plans.by_publisher.items()
            for contract_id, terms in zip(plan.contracts, plan.terms, strict=True)
            if contract_id and not terms.ended(today)
        ]

    def _without_creatives(self) -> list[str]:
        lacks = self._plans.creatives.lacks
        return [
            f"{contract_id} of {name}" for name, contract_id in self._contracts() if lacks(name, contract_id)
        ]


def _counter(name: str, meaning: str, values: Mapping[Any, float], *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"repbid_{name}", meaning, labels=labels), values)


def _gauge(name: str, meaning: str, values: Mapping[Any, float], *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"repbid_{name}", meaning, labels=labels), values)


def _filled(family: CounterMetricFamily | GaugeMetricFamily, values: Mapping[Any, float]) -> Metric:
    for key, value in values.items():
        family.add_metric([key] if isinstance(key, str) else key, float(value))
    return family
