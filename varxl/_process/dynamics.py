"""How moves in the modelled series carry on."""

from dataclasses import dataclass

import numpy as np

from varxl._common import Floats, Integers


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Lag matrices Φ¹ … Φᴸ: the (k, kq) `cross`, plus the (k, L) `own` on the diagonals; q ≤ L."""

    cross: Floats
    own: Floats

    @property
    def depth(self) -> int:
        """L, the longest lag."""
        return self.own.shape[1]

    def carry(self, moves: Floats, start: int = 0) -> Floats:
        """Add to each row of (T, k, n) `moves`, from `start` on, what the rows before it imply."""
        k, has_own = len(self.own), self.own.any()
        # With the oldest lag first, the rows before a step are one matrix.
        oldest_first = self.cross.reshape(k, -1, k)[:, ::-1].reshape(k, -1)
        for step in range(max(start, 1), len(moves) if moves.size else 0):
            rows = min(step * k, oldest_first.shape[1])
            before = moves[step - rows // k : step].reshape(rows, moves.shape[2])
            moves[step] += oldest_first[:, oldest_first.shape[1] - rows :] @ before
            if has_own:
                lags = min(step, self.depth)
                moves[step] += np.einsum(
                    "kl,lkn->kn", self.own[:, :lags], moves[step - lags : step][::-1]
                )
        return moves

    def shocks(self, moves: Floats) -> Floats:
        """The (T, k, n) shocks that `carry` turns into these moves."""
        shocks = moves.copy()
        for lag in range(1, min(len(moves) - 1, self.depth) + 1):
            shocks[lag:] -= self._times(lag, moves[:-lag])
        return shocks

    def _times(self, lag: int, moves: Floats) -> Floats:
        k, product = len(self.own), self.own[:, lag - 1, None] * moves
        if lag * k <= self.cross.shape[1]:
            product += self.cross[:, (lag - 1) * k : lag * k] @ moves
        return product

    def shock_loadings(self, series: Integers) -> Floats:
        """What one unit in each of g series adds to the shocks from its row on: (L + 1, k, g)."""
        k, columns = len(self.own), np.arange(len(series))
        marks = np.zeros((self.depth + 1, k, len(series)))
        by_lag = self.cross.reshape(k, -1, k)[:, :, series].swapaxes(0, 1)
        marks[1 : len(by_lag) + 1] -= by_lag
        marks[1:, series, columns] -= self.own[series].T
        marks[0, series, columns] = 1
        return marks
