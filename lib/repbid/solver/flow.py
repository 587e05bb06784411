"""Maximum flow from contracts to segments, in floating point.

SciPy's maximum flow takes 32-bit integers. Each round here routes the next 29 bits of what is still unmet,
so a segment of one auction is not lost beside one of a hundred million. This is capacity scaling
(Ahuja, Magnanti and Orlin, *Network Flows*, 1993).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from repbid.arrays import Bools, Floats, Ints, sum_by

_UNITS = 2.0**29
_DUST = 1e-13  # of a node's own size: what rounding leaves behind
_ROUNDS = 12


class Network:
    """Contracts, then segments, then a source and a sink. Every edge is stored with its reverse."""

    def __init__(self, segment: Ints, contract: Ints, segments: int, contracts: int) -> None:
        self.segment, self.contract = segment, contract
        self.segments, self.contracts = segments, contracts
        self.source, self.sink = contracts + segments, contracts + segments + 1
        tails = np.concatenate([contract, np.full(contracts, self.source), contracts + np.arange(segments)])
        heads = np.concatenate([contracts + segment, np.arange(contracts), np.full(segments, self.sink)])
        tails, heads = np.concatenate([tails, heads]), np.concatenate([heads, tails])
        nodes = self.sink + 1
        layout = sparse.csr_array((np.arange(len(tails)), (tails, heads)), shape=(nodes, nodes))
        self._edge_of_slot = layout.data
        self._indices, self._indptr = layout.indices.astype(np.int32), layout.indptr.astype(np.int32)

    def overbooked(self, usable: Bools, supply: Floats, want: Floats) -> Bools:
        """The contracts on the short side of a minimum cut; none if every ``want`` can be met."""
        flow = np.zeros(len(self.segment))
        unmet, spare = want.copy(), supply.copy()
        pair_dust = _DUST * np.minimum(supply[self.segment], want[self.contract])
        bound = want.sum()
        reached = np.zeros(self.sink + 1, dtype=bool)
        for _ in range(_ROUNDS):
            unit = bound / _UNITS
            flow += unit * self._route(usable, flow / unit, unmet / unit, spare / unit)
            unmet = want - sum_by(self.contract, flow, self.contracts)
            spare = supply - sum_by(self.segment, flow, self.segments)
            unmet[unmet <= _DUST * want] = 0.0
            spare[spare <= _DUST * supply] = 0.0
            if not unmet.any():
                return np.zeros(self.contracts, dtype=bool)
            reached = self._reach(usable, flow > pair_dust, unmet > 0)
            room = spare[reached[self.contracts : self.source]].sum()
            if room == 0:
                break
            # What can still move crosses the rounded network's cut, at under one unit for each edge.
            bound = min(room, unmet.sum(), unit * len(self._indices))
        return reached[: self.contracts]

    def _graph(
        self, forward: ArrayLike, back: ArrayLike, enter: ArrayLike, leave: ArrayLike, dtype: type
    ) -> sparse.csr_array:
        closed = np.zeros(self.contracts + self.segments)
        capacity = np.concatenate([forward, enter, leave, back, closed]).clip(0, _UNITS)
        parts = capacity.astype(dtype)[self._edge_of_slot], self._indices, self._indptr
        return sparse.csr_array(parts, shape=(self.sink + 1, self.sink + 1))

    def _route(self, usable: Bools, flow: Floats, unmet: Floats, spare: Floats) -> Floats:
        graph = self._graph(usable * _UNITS, flow, unmet, spare, np.int32)
        routed = csgraph.maximum_flow(graph, self.source, self.sink).flow
        return routed[self.contract, self.contracts + self.segment]

    def _reach(self, usable: Bools, flowing: Bools, short: Bools) -> Bools:
        """The nodes that the residual network reaches from the ``short`` contracts."""
        graph = self._graph(usable, flowing, short, np.zeros(self.segments), np.float64).copy()
        graph.eliminate_zeros()
        reached = np.zeros(self.sink + 1, dtype=bool)
        reached[csgraph.breadth_first_order(graph, self.source, return_predecessors=False)] = True
        return reached


def components(segment: Ints, contract: Ints, segments: int, contracts: int) -> tuple[Ints, Ints]:
    """Label the segments and the contracts so that those joined by a chain of pairs share a label."""
    nodes = segments + contracts
    indptr = np.searchsorted(segment, np.arange(nodes + 1))
    graph = sparse.csr_array((np.ones(len(segment)), segments + contract, indptr), shape=(nodes, nodes))
    labels = csgraph.connected_components(graph, directed=False)[1]
    return labels[:segments], labels[segments:]
