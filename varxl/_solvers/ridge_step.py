"""The splitting's ridge step, through the smaller of a working set's two Gram matrices."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from varxl._common import Floats, Integers
from varxl._solvers.inverse import Inverse
from varxl._solvers.problem import Workspace
from varxl._solvers.whiten import whitener

_DRIFT = 1.6  # a metric that is off by less than this factor costs less than mending it


class RidgeStep(ABC):
    """(I + ZᵀZ)⁻¹, where Z is the predictors in `columns` over the root of `metric`."""

    factored: bool
    columns: Integers
    metric: Floats

    @abstractmethod
    def matrix(self, precision: DTypeLike) -> NDArray[Any]:
        """That inverse or, if `factored`, a factor of the identity less it."""

    @abstractmethod
    def follow(self, work: Workspace, columns: Integers, metric: Floats, cluster: Integers) -> bool:
        """Move to a problem with the same first rows, and say whether that could be done."""


def ridge_step(work: Workspace, columns: Integers, metric: Floats) -> RidgeStep:
    form = _ByRows if len(columns) > 2 * len(work.problem.design) else _ByPredictors
    return form(work, columns, metric)


class _ByPredictors(RidgeStep):
    factored = False

    def __init__(self, work: Workspace, columns: Integers, metric: Floats) -> None:
        scale, gram = metric**-0.5, work.gram_of(columns)
        gram *= scale
        gram *= scale[:, None]
        root = whitener(gram)
        root *= scale
        self._inverse, self._rows = (
            Inverse(root.T @ root, columns, metric),
            len(work.problem.design),
        )
        self.columns, self.metric = columns, metric

    def matrix(self, precision: DTypeLike) -> NDArray[Any]:
        out = np.empty((len(self.columns), len(self.columns)), precision)
        self._inverse.write_scaled(out)
        return out

    def follow(self, work: Workspace, columns: Integers, metric: Floats, cluster: Integers) -> bool:
        design, inverse = work.problem.design, self._inverse
        if not work.affords_gram or not inverse.follow(
            design[self._rows :], work.problem.gram, columns, metric, cluster, _DRIFT
        ):
            return False
        self.columns, self.metric, self._rows = inverse.columns, inverse.metric, len(design)
        return True


class _ByRows(RidgeStep):
    factored = True

    def __init__(self, work: Workspace, columns: Integers, metric: Floats) -> None:
        design = work.problem.design.take(columns, axis=1)
        design *= metric**-0.5
        self._whitened = whitener(design @ design.T) @ design
        self.columns, self.metric = columns, metric

    def matrix(self, precision: DTypeLike) -> NDArray[Any]:
        return self._whitened.astype(precision, copy=False)

    def follow(self, work: Workspace, columns: Integers, metric: Floats, cluster: Integers) -> bool:
        rows = work.problem.design[len(self._whitened) :]
        if len(rows) > 8 or not np.array_equal(columns, self.columns):
            return False
        if np.abs(np.log(metric / self.metric)).max() > np.log(_DRIFT):
            return False
        # A new row borders the Cholesky factor of I + ZZᵀ, and leaves the earlier rows alone.
        for row in rows[:, columns] * self.metric**-0.5:
            overlap = self._whitened @ row
            pivot = np.sqrt(1 + max(row @ row - overlap @ overlap, 0))
            self._whitened = np.vstack([self._whitened, (row - overlap @ self._whitened) / pivot])
        return True
