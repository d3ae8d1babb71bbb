"""Hierarchical lag penalties: a lag enters only if the shorter ones have."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from varxl._common import Integers
from varxl._data.layout import Layout
from varxl._penalties.grouping import Grouping
from varxl._penalties.penalty import Penalty


@dataclass(frozen=True)
class HLagComponentwise(Penalty):
    """Each equation has one lag order, shared by all its predictors."""

    def grouping(self, layout: Layout) -> Grouping:
        return _chains(layout.row, layout.lag)


@dataclass(frozen=True)
class HLagElementwise(Penalty):
    """Each pair of series has a lag order of its own."""

    def grouping(self, layout: Layout) -> Grouping:
        return _chains(layout.source * layout.k + layout.row, layout.lag)


@dataclass(frozen=True)
class HLagOwnOther(Penalty):
    """Each equation takes own lag 1, then other lag 1, then own lag 2, and so on."""

    def grouping(self, layout: Layout) -> Grouping:
        return _chains(layout.row, 2 * layout.lag + ~layout.is_own)


def _chains(chain: Integers, rank: Integers) -> Grouping:
    """For each rank that a chain has, the group of its entries from that rank on."""
    tails = (
        Grouping.from_labels(chain, 1, where=(rank >= level) & np.isin(chain, chain[rank == level]))
        for level in np.unique(rank)
    )
    return reduce(add, tails)
