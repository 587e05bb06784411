"""One publisher's day: from histograms and contracts to the rows of four tables. No Spark, no files.

1. ``to_date`` counts what each contract has delivered, from ``tally`` or, with no reports, ``assumed``.
2. ``flights`` gives what each is owed, and its supply in the ``periods`` to come.
3. ``program`` places all flights at once, with a safety ``buffer``. It derives the optimisation.
4. ``pacing`` takes today's part of that, and ``day`` solves it segment by segment.
5. ``rows`` and ``bids`` write the tables, with ``outlook`` and ``reasons``, and ``verify`` checks them.

``publisher.plan_publisher`` runs it all. A *win* is an auction won, and an *impression* a win that was
delivered. Shapes in docstrings use n for segments, m for contracts and K for prices.
"""

from repbid.model.inputs import PublisherInputs, history_start
from repbid.planning.bids import idle_rows
from repbid.planning.publisher import PublisherPlan, plan_publisher

__all__ = ["PublisherInputs", "PublisherPlan", "history_start", "idle_rows", "plan_publisher"]
