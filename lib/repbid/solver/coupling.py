"""Solves Newton's linear system, in which only full segments couple one contract to another.

The matrix is a diagonal less B'B (see ``Coupling``). A small one is factorised by Cholesky's method. A large
one is solved by conjugate gradients with the diagonal as preconditioner, so that B'B is never formed (Nocedal
and Wright, *Numerical Optimization*, 2006, algorithm 5.3).
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from repbid.arrays import Bools, Floats, Ints

_DENSE_CELLS = 40_000
_WORTH_ITERATING = 400  # variables
_CG_TOLERANCE = 1e-10
_FLOPS_PER_ENTRY = 60  # what Cholesky gets done in the time that one sparse entry takes


class Coupling:
    """B, with a row for each full segment and two columns for each contract.

    The Hessian between two different contracts is that of -B'B.
    """

    def __init__(
        self, row: Ints, contract: Ints, level: Floats, slope: Floats, shape: tuple[int, int]
    ) -> None:
        self._parts = contract, level, slope
        self._iterate = shape[1] >= _WORTH_ITERATING
        if shape[0] * shape[1] <= _DENSE_CELLS:
            self._matrix = np.zeros(shape)
            self._matrix[row, 2 * contract], self._matrix[row, 2 * contract + 1] = level, slope
        else:
            data = np.stack([level, slope], axis=1).ravel()
            columns = np.stack([2 * contract, 2 * contract + 1], axis=1).ravel()
            starts = 2 * row.searchsorted(np.arange(shape[0] + 1))
            self._matrix = sparse.csr_array((data, columns, starts), shape=shape)

    def solve(self, diagonal: Floats, gradient: Floats, walls: Floats, free: Bools, fixed: Floats) -> Floats:
        """The step that zeroes the gradient in the free variables, when the others move by ``fixed``.

        Each row of ``walls`` adds its own outer product to the Hessian.
        """
        if self._iterate:
            step = self._conjugate_gradients(diagonal, gradient, walls, free, fixed)
            if step is not None:
                return step
            self._iterate = False
        return self._cholesky(diagonal, gradient, walls, free, fixed)

    @cached_property
    def _off_diagonal(self) -> Floats:
        product = self._matrix.T @ -self._matrix
        matrix = np.ascontiguousarray(product if isinstance(product, np.ndarray) else product.toarray().T)
        contracts = np.arange(len(matrix) // 2)
        matrix.reshape(len(contracts), 2, len(contracts), 2)[contracts, :, contracts, :] = 0.0
        return matrix

    def _cholesky(
        self, diagonal: Floats, gradient: Floats, walls: Floats, free: Bools, fixed: Floats
    ) -> Floats:
        index = np.flatnonzero(free)
        whole = self._off_diagonal + walls.T @ walls if len(walls) else self._off_diagonal
        right = -(gradient + whole @ fixed)[index]
        diagonal = (diagonal + whole.diagonal() * (1 + 1e-13))[index]
        for boost in (0.0, 1e-10, 1e-6, 1e-2, 1e2):  # rounding can spoil a matrix that is nearly singular
            matrix = whole.take(index, axis=0).take(index, axis=1)
            matrix.ravel()[:: len(index) + 1] = diagonal * (1 + boost)
            _, solution, failed = lapack.dposv(matrix.T, right, lower=True, overwrite_a=True)
            if not failed:
                break
        step = fixed.copy()
        step[index] = solution
        return step

    def _conjugate_gradients(
        self, diagonal: Floats, gradient: Floats, walls: Floats, free: Bools, fixed: Floats
    ) -> Floats | None:
        """None if this has cost about as much as a factorisation would, and has not converged."""
        contract, level, slope = self._parts
        own = np.empty(len(diagonal))
        own[0::2], own[1::2], mixed = (
            np.bincount(contract, product, len(own) // 2) for product in (level**2, slope**2, level * slope)
        )
        own += diagonal
        transpose = self._matrix.T

        def times(vector: Floats) -> Floats:
            result = own * vector - transpose @ (self._matrix @ vector) + walls @ vector @ walls
            result[0::2] += mixed * vector[1::2]
            result[1::2] += mixed * vector[0::2]
            return result * free

        # A contract that nearly owns its segments would lose its own curvature to rounding in ``times``.
        if (own > 1e9 * diagonal)[free].any():
            return None
        step, residual = fixed.copy(), -(gradient * free + times(fixed))
        direction = residual / diagonal
        size = float(residual @ direction)
        enough = _CG_TOLERANCE**2 * size
        budget = len(own) ** 3 / 3 / _FLOPS_PER_ENTRY / (4 * len(contract) + 50_000)
        for _ in range(int(budget) + 20):
            if size <= enough:
                return step
            change = times(direction)
            bend = float(direction @ change)
            if bend <= 0:
                break
            step += size / bend * direction
            residual -= size / bend * change
            scaled = residual / diagonal
            size, before = float(residual @ scaled), size
            direction = scaled + size / before * direction
        return None
