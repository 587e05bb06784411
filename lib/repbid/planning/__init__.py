"""One publisher's day: from histograms and contracts to the rows of four tables. No Spark, no files.

``day.plan_day`` lists the steps, and ``program`` derives the optimisation at their heart.
"""

from repbid.model.inputs import PublisherInputs, history_start
from repbid.planning.bids import idle_rows
from repbid.planning.day import Day, day_problem, plan_day
from repbid.planning.problem import DayProblem
from repbid.planning.publisher import PublisherPlan, plan_publisher

__all__ = [
    "Day",
    "DayProblem",
    "PublisherInputs",
    "PublisherPlan",
    "day_problem",
    "history_start",
    "idle_rows",
    "plan_day",
    "plan_publisher",
]
