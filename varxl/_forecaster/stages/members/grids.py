"""Which penalties a `Forecaster` tries, and at which values of λ."""

from typing import Any, NamedTuple

import numpy as np

from varxl._driver.penalized import Options, effective_grouping
from varxl._penalties.grouping import structure_of
from varxl._penalties.penalty import Penalty
from varxl._penalties.registry import get_penalty
from varxl._solvers.problem import Problem

_SHARES = 0.25 * 0.4 ** np.arange(6)  # of λ_max, for a norm


class PenaltyGrid(NamedTuple):
    """A penalty, and falling shares of its λ_max, of which the `first` few are always tried."""

    name: str
    penalty: Penalty
    shares: tuple[float, ...]
    first: int


def default_grids() -> tuple[PenaltyGrid, ...]:
    """A ridge for many weak effects, and a lasso for a few strong ones."""
    ridge = get_penalty("minnesota_ridge", other=1)  # own lags are in the target already
    return _grid("minnesota_ridge", ridge), _grid("basic", get_penalty("basic"))


def grids_of(penalties: Any) -> tuple[PenaltyGrid, ...]:
    """A grid for each variant of each penalty that a user names."""
    grids = []
    for each in penalties if isinstance(penalties, tuple) else (penalties,):
        variants = (each if isinstance(each, Penalty) else get_penalty(each)).variants()
        for variant in variants:
            name = each if isinstance(each, str) and len(variants) == 1 else repr(variant)
            grids.append(_grid(name, variant))
    if not grids:
        raise ValueError("penalties is empty; name at least one, or leave it out")
    return tuple(grids)


def _grid(name: str, penalty: Penalty) -> PenaltyGrid:
    degree = _degree(penalty)  # one decomposition serves all of a ridge's λ, so it starts with two
    return PenaltyGrid(name, penalty, tuple(_SHARES**degree), round(degree))


def _degree(penalty: Penalty) -> float:
    """1 for a norm and 2 for a ridge, whose λ must fall as the square to shrink as much less."""
    layout = penalty.example_layouts()[0]
    grouping = effective_grouping(penalty, layout, Options())[0]
    (k, d), coef = grouping.shape, structure_of(grouping).allowed * 1.0
    problem = Problem(np.eye(d), np.ones((d, k)))
    once, twice = (penalty.value(problem, grouping, 1.0, size * coef) for size in (1, 2))
    return float(np.log2(np.clip(twice / max(once, 1e-300), 2, 4)))
