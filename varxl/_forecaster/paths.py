"""Which penalties a `Forecaster` tries, and at which values of λ."""

from typing import Any

import numpy as np

from varxl._driver.penalized import Options, effective_grouping
from varxl._forecaster.candidates import Path
from varxl._penalties.grouping import structure_of
from varxl._penalties.penalty import Penalty
from varxl._penalties.registry import get_penalty
from varxl._solvers.problem import Problem

_SHARES = 0.25 * 0.4 ** np.arange(6)  # of λ_max, for a norm


def default_paths() -> tuple[Path, ...]:
    """A ridge for many weak effects, and a lasso for a few strong ones."""
    ridge = get_penalty("minnesota_ridge", other=1)  # own lags are in the target already
    return _path("minnesota_ridge", ridge), _path("basic", get_penalty("basic"))


def paths_of(penalties: Any) -> tuple[Path, ...]:
    """A path for each variant of each penalty that a user names."""
    paths = []
    for each in penalties if isinstance(penalties, tuple) else (penalties,):
        variants = (each if isinstance(each, Penalty) else get_penalty(each)).variants()
        for variant in variants:
            name = each if isinstance(each, str) and len(variants) == 1 else repr(variant)
            paths.append(_path(name, variant))
    if not paths:
        raise ValueError("penalties is empty; name at least one, or leave it out")
    return tuple(paths)


def _path(name: str, penalty: Penalty) -> Path:
    degree = _degree(penalty)  # one decomposition serves all of a ridge's λ, so it starts with two
    return Path(name, penalty, tuple(_SHARES**degree), round(degree))


def _degree(penalty: Penalty) -> float:
    """1 for a norm and 2 for a ridge, whose λ must fall as the square to shrink as much less."""
    layout = penalty.example_layouts()[0]
    grouping = effective_grouping(penalty, layout, Options())[0]
    (k, d), coef = grouping.shape, structure_of(grouping).allowed * 1.0
    problem = Problem(np.eye(d), np.ones((d, k)))
    once, twice = (penalty.value(problem, grouping, 1.0, size * coef) for size in (1, 2))
    return float(np.log2(np.clip(twice / max(once, 1e-300), 2, 4)))
