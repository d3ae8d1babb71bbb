"""Random coefficients with the kind of sparsity that a penalty favours."""

import numpy as np
import pandas as pd

from varxl._common import Booleans, Floats, check_count, check_number
from varxl._memory import check_memory
from varxl._penalties.grouping import Grouping, structure_of
from varxl._penalties.penalty import Penalty
from varxl._penalties.registry import get_penalty
from varxl._process.process import spectral_radius
from varxl._simulation.generate import label, numbered_layout

_ATTEMPTS = 200


def random_coef(
    k: int,
    p: int,
    *,
    m: int = 0,
    s: int | None = None,
    pattern: str | Penalty = "basic",
    density: float = 0.3,
    radius: float = 0.8,
    seed: int | None = None,
) -> pd.DataFrame:
    """Draw stable coefficients whose zeros follow a penalty's groups.

    The pattern is what that penalty's prox leaves of noise. Active entries have a random sign and
    sizes within a factor of two. Then each lag ℓ is scaled by c^ℓ, which sets the spectral radius
    exactly and keeps the pattern.

    Parameters
    ----------
    k, p : int
        Modelled series, and their lags.
    m, s : int
        Exogenous series, and their lags; `s` defaults to `p`.
    pattern : str or Penalty
        Any penalty, a plugin's too.
    density : float
        The least share of nonzero entries; large groups may overshoot it. 1 is dense.
    radius : float
        The spectral radius, below 1.
    seed : int, optional

    Returns
    -------
    DataFrame of shape (k, kp + ms)
        Ready for `generate`.
    """
    k, p, m = check_count("k", k, 1), check_count("p", p, 1), check_count("m", m)
    s = p if s is None else check_count("s", s)
    check_number("density", density, 0, 1)
    check_number("radius", radius, 0, 1, strict=True)
    check_memory(24 * (k * p) ** 2 + 80 * k * (k * p + m * s), "Use fewer series or lags.")
    layout, rng = numbered_layout(k, m, p, s), np.random.default_rng(seed)
    penalty = pattern if isinstance(pattern, Penalty) else get_penalty(pattern)
    grouping = penalty.variants()[0].grouping(layout)
    for _ in range(_ATTEMPTS):
        active = _support(grouping, rng.standard_normal(layout.shape), density)
        coef = active * random_entries(rng, layout.shape)
        coef /= np.sqrt(max(active.sum() / k, 1))
        if _has_cycle(np.asarray(active[:, : k * p].reshape(k, p, k).any(axis=1))):
            factor = radius / spectral_radius(coef[:, : k * p])
            return label(layout, coef * factor**layout.lag + 0.0)
    raise ValueError(f"at density {density} the series have no dynamics to scale; raise it")


def random_entries(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Sizes from ½ to 1, with random signs."""
    return rng.choice([-1.0, 1.0], shape) * rng.uniform(0.5, 1, shape)


def _support(grouping: Grouping, noise: Floats, density: float) -> Booleans:
    low, high = 0.0, grouping.dual_norm(noise * ~structure_of(grouping).unpenalized)
    for _ in range(30):
        level = (low + high) / 2
        is_enough = np.count_nonzero(grouping.prox(noise, level)) >= max(density * noise.size, 1)
        low, high = (level, high) if is_enough else (low, level)
    return grouping.prox(noise, low) != 0


def _has_cycle(depends: Booleans) -> bool:
    """Whether some series feeds back on itself; if none does, every root is zero."""
    alive = np.ones(len(depends), dtype=bool)
    while not ((still := (depends & alive).any(axis=1)) == alive).all():
        alive &= still
    return bool(alive.any())
