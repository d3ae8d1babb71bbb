"""What the solvers and the driver need to know about a grouping."""

from typing import NamedTuple

import numpy as np

from varxl._common import Booleans
from varxl._solvers import nesting
from varxl._solvers.tree import GroupTree


class Structure(NamedTuple):
    """A grouping's compiled tree, and what follows from its shape. Masks have shape (k, d)."""

    tree: GroupTree

    @property
    def unpenalized(self) -> Booleans:
        """The coefficients that are in no group."""
        tree = self.tree
        free: Booleans = (
            (tree.owner == 0) if tree.l1 is None else (tree.owner == 0) & (tree.l1 == 0)
        )
        return free.T

    @property
    def allowed(self) -> Booleans:
        """The coefficients that are not forced to zero."""
        l1 = self.tree.l1
        return np.ones(self.tree.owner.T.shape, dtype=bool) if l1 is None else np.isfinite(l1).T

    @property
    def is_disjoint(self) -> bool:
        tree = self.tree
        inner = 0 if tree.l1 is None else tree.l1[(tree.owner > 0) & np.isfinite(tree.l1)]
        return not tree.parent.any() and not np.any(inner)

    @property
    def separates_rows(self) -> bool:
        """Whether no group spans equations."""
        cluster, _ = nesting.link_rows(self.tree.owner.T.copy(), self.tree.parent)
        return bool(cluster.max() + 1 == self.tree.owner.shape[1])
