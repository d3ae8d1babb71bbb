"""The six VARX-L penalties of Nicholson, Matteson and Bien."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from varxl._common import Integers
from varxl._data.layout import Layout
from varxl._penalties.grouping import Grouping
from varxl._penalties.parameters import Choices, Tunable, set_choices, single
from varxl._penalties.penalty import Penalty


@dataclass(frozen=True)
class Basic(Penalty):
    """The lasso, ‖B‖₁."""

    def grouping(self, layout: Layout) -> Grouping:
        return Grouping.elementwise(np.ones(layout.shape))


@dataclass(frozen=True)
class Lag(Penalty):
    """One group for each lag matrix, and one for each exogenous column."""

    def grouping(self, layout: Layout) -> Grouping:
        return _with_exogenous_columns(layout, layout.lag)


@dataclass(frozen=True)
class OwnOther(Penalty):
    """Like `lag`, with each lag matrix's diagonal as a group apart."""

    def grouping(self, layout: Layout) -> Grouping:
        return _with_exogenous_columns(layout, 2 * layout.lag + layout.is_own)


@dataclass(frozen=True)
class _Sparse(Tunable):
    alpha: Choices | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            set_choices(self, "alpha", high=1)

    @abstractmethod
    def _groups(self, layout: Layout) -> Grouping: ...

    def grouping(self, layout: Layout) -> Grouping:
        alpha = 1 / (layout.k + 1) if self.alpha is None else single(self.alpha)
        return (1 - alpha) * self._groups(layout) + alpha * Basic().grouping(layout)


@dataclass(frozen=True)
class SparseLag(_Sparse):
    """(1 − α) of `lag` and α of the lasso; α is 1/(k + 1) by default."""

    def _groups(self, layout: Layout) -> Grouping:
        return Lag().grouping(layout)


@dataclass(frozen=True)
class SparseOwnOther(_Sparse):
    """(1 − α) of `own_other` and α of the lasso; α is 1/(k + 1) by default."""

    def _groups(self, layout: Layout) -> Grouping:
        return OwnOther().grouping(layout)


@dataclass(frozen=True)
class EndogenousFirst(Penalty):
    """In each equation, exogenous series enter at a lag only if the modelled series do."""

    def grouping(self, layout: Layout) -> Grouping:
        if layout.m and layout.s > layout.p:
            raise ValueError(
                f"endogenous_first needs s ≤ p, since each exogenous lag nests in the same lag of "
                f"y; got p={layout.p} and s={layout.s}"
            )
        labels = layout.lag * layout.k + layout.row
        outer = Grouping.from_labels(labels, 1, where=layout.lag > 0)
        return outer + Grouping.from_labels(labels, 1, where=layout.is_exogenous)


def _with_exogenous_columns(layout: Layout, labels: Integers) -> Grouping:
    """The paper's weights are the default ones: the square root of each group's size."""
    column = np.arange(layout.shape[1])
    return Grouping.from_labels(np.where(layout.is_exogenous, -1 - column, labels))
