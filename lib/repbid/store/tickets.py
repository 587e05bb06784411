"""Orders runs by their start, without trusting any machine's clock.

The commits of a Delta table are numbered in one order that all writers agree on. So a run begins by
reading the number of the last commit to ``runs``, and making sure of one more, with no rows in it. That
next number is its place in line: any run that begins afterwards reads at least it, and so gets a higher
one. Runs that begin at the same moment can get the same place, and are then ordered by lot.

Each of the run's writes carries the ticket as Delta's ``txnVersion``. Delta skips a write whose version
is no higher than one that the table has taken under the same name. So a slow run cannot undo a later
one in any table, and a new run can always publish. This is the fencing token of Kleppmann, "Designing
Data-Intensive Applications" (2017), chapter 8.
"""

import secrets
from datetime import date
from typing import NamedTuple

from repbid.spark import light_work
from repbid.store.delta import Fence, Warehouse
from repbid.tables.runs import RUNS
from repbid.tables.table import stamped

_LOTS = 10**9


class Ticket(NamedTuple):
    """A run's place among the runs that write to one output."""

    series: str  #: The id of the ``runs`` table. If that table is made anew, so is the count.
    number: int

    def fence(self, day: date) -> Fence:
        """Keeps the run out of any table in which a later run has written the day."""
        return Fence(f"repbid/{day}/{self.series}", self.number)


def take_ticket(warehouse: Warehouse) -> Ticket:
    """Take the next place in line. Call it before reading the logs, so that newer logs prevail."""
    with light_work(warehouse.spark):
        warehouse.create(RUNS)
        series, last = warehouse.version(RUNS)
        # Delta would leave out a commit that has neither rows nor a fence.
        nothing = stamped(RUNS.body.empty_table(), date.min)
        warehouse.append(RUNS, nothing, fence=Fence("repbid/tickets", last + 1))
    return Ticket(series, (last + 1) * _LOTS + secrets.randbelow(_LOTS))
