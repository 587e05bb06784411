"""The solver's program, written out cell by cell for general solvers. It shares no code with repbid."""

import time
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from benchmarks.solver_books import Book
from repbid.arrays import Floats


class Answer(NamedTuple):
    """A general solver's result. ``seconds`` is CPU time, without what cvxpy takes to build the problem."""

    status: str
    distance: float
    breach: float
    seconds: float


class Program:
    """One variable for each eligible pair and price."""

    def __init__(self, book: Book, *, monotone: bool = True) -> None:
        self.book = book
        self.segment, self.contract = sparse.csr_array(book.eligible).nonzero()
        pairs, (segments, contracts) = np.arange(len(self.segment)), book.eligible.shape
        ones = np.ones(len(pairs))
        self.by_contract = sparse.csr_array((ones, (self.contract, pairs)), (contracts, len(pairs)))
        self.by_segment = sparse.csr_array((ones, (self.segment, pairs)), (segments, len(pairs)))
        self.auctions = (book.supply[:, None] * book.landscapes)[self.segment]
        self.size = np.where(book.demand > 0, book.demand, 1.0)
        reach = self.by_contract @ book.supply[self.segment]
        self.ideal = (book.demand / np.where(reach > 0, reach, 1.0))[self.contract, None]

        self.shares = x = cp.Variable(self.auctions.shape)
        weight = self.auctions / self.size[self.contract, None]
        self.filled = self.by_contract @ cp.sum(cp.multiply(weight, x), axis=1)
        self.price = self.by_contract @ cp.sum(cp.multiply(weight * book.prices, x), axis=1)
        if monotone and len(book.prices) > 1:
            # Falling shares need their bounds only at the ends, which spares the peer two thirds of the rows.
            self.rules = [x[:, 1:] <= x[:, :-1], x[:, -1] >= 0, self.by_segment @ x[:, 0] <= 1]
        else:
            self.rules = [x >= 0, self.by_segment @ x <= 1]

    def _promises(self, target: Floats) -> list[cp.Constraint]:
        limited = np.flatnonzero(np.isfinite(target))
        within = [self.price[limited] <= target[limited]] if len(limited) else []
        return [*self.rules, self.filled == (self.book.demand > 0), *within]

    def solve(self, objective: str = "l2", solver: str = "CLARABEL", **options: Any) -> Answer:
        """The most representative allocation that meets every demand and target."""
        unit = self.book.demand.mean()
        if objective == "l2":
            terms = cp.square(self.shares) / 2
            offset = cp.multiply(self.ideal, self.shares) - self.ideal**2 / 2
        else:
            terms = -cp.entr(self.shares)
            offset = cp.multiply(np.log(np.maximum(self.ideal, 1e-300)), self.shares)
        distance = cp.sum(cp.multiply(self.auctions / unit, terms - offset))
        problem = cp.Problem(cp.Minimize(distance), self._promises(self.book.target))
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
        start = time.process_time()
        solution = chain.solve_via_data(problem, data, solver_opts=options)
        seconds = time.process_time() - start
        problem.unpack_results(solution, chain, inverse)
        shares = self.shares.value
        distance, breach = (np.inf, np.inf) if shares is None else self.measure(shares, objective)
        return Answer(problem.status, distance, breach, seconds)

    def least_price(self, contract: int, target: Floats) -> float:
        """The lowest mean price for one contract while all the others keep ``target``."""
        others = np.flatnonzero(np.isfinite(target) & (np.arange(len(target)) != contract))
        # The feasible set can be one point, which rounding would lose. An exact penalty keeps it in view.
        excess = cp.sum(cp.pos(self.price[others] - target[others])) if len(others) else 0
        promises = self._promises(np.full(len(target), np.inf))
        cp.Problem(cp.Minimize(self.price[contract] + 1e4 * excess), promises).solve(solver="HIGHS")
        return float(self.price.value[contract])

    def measure(self, shares: Floats, objective: str = "l2") -> tuple[float, float]:
        """The distance of any allocation, and its largest relative breach of a constraint."""
        book, won = self.book, self.auctions * shares
        if objective == "l2":
            distance = (self.auctions * (shares - self.ideal) ** 2).sum() / 2
        else:
            distance = (won * np.log(np.maximum(shares, 1e-300) / np.maximum(self.ideal, 1e-300))).sum()
        price = self.by_contract @ (won @ book.prices) / self.size
        floor = 1e-3 * book.prices[book.prices > 0].min(initial=1.0)
        limited = np.isfinite(book.target)
        breaches = (
            np.abs(self.by_contract @ won.sum(axis=1) - book.demand) / self.size,
            (price - book.target)[limited] / np.maximum(book.target[limited], floor),
            self.by_segment @ shares - 1,
            np.diff(shares, axis=1),
            -shares,
        )
        return float(distance), max(float(breach.max(initial=0.0)) for breach in breaches)

    def shares_of(self, plan: Any) -> Floats:
        """A repbid plan's shares, in this program's layout."""
        return np.array([plan.shares(i) for i in range(len(self.book.supply))])[self.segment, self.contract]
