"""The paper's six scenarios, built from its text: it shows the matrices only as pictures."""

from functools import cache

import numpy as np

from varxl._common import Floats, check_count
from varxl._process.process import spectral_radius
from varxl._simulation.generate import Simulation, generate, numbered_layout
from varxl._simulation.patterns import random_entries

_LAYOUT = numbered_layout(k=5, m=5, p=4, s=4)
_ENDOGENOUS = slice(20)
_RADIUS = 0.9
_VARIANCE = 0.01


def scenario(number: int, n_obs: int = 100, seed: int | None = None) -> Simulation:
    """Simulate one of the paper's scenarios: 5 modelled and 5 exogenous series, with 4 lags.

    The coefficients are fixed, with spectral radius 0.9, and x follows a VAR with the pattern of
    y's. Errors have variance 0.01.

    Parameters
    ----------
    number : int
        1: each coefficient is active with probability 0.1.
        2: lag 4 alone, dense, all of one size.
        3: lags 1 and 4, each entry active with probability 0.3.
        4: lags 1 and 4, with Φ diagonal and β dense, all of one size.
        5: dense.
        6: as 1, with correlation 0.7^|i − j| among the ten errors.
    n_obs : int
    seed : int, optional
        Of the errors.

    Returns
    -------
    Simulation

    References
    ----------
    Nicholson, Matteson and Bien (2017), VARX-L: Structured regularization for large vector
    autoregressions with exogenous variables. International Journal of Forecasting.
    """
    if check_count("the scenario's number", number, 1) > 6:
        raise ValueError(f"the scenarios are numbered from 1 to 6, not {number}")
    coef, x_coef = _coefficients(1 if number == 6 else number)
    distance = np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
    covariance = _VARIANCE * (0.7 if number == 6 else 0.0) ** distance
    return generate(coef, n_obs, p=4, s=4, x_coef=x_coef, covariance=covariance, seed=seed)


@cache
def _coefficients(number: int) -> tuple[Floats, Floats]:
    rng, layout = np.random.default_rng(number), _LAYOUT
    chance, first_or_last = rng.random(layout.shape), np.isin(layout.lag, (1, 4))
    active = {
        1: chance < 0.1,
        2: layout.lag == 4,
        3: first_or_last & (chance < 0.3),
        4: first_or_last & (layout.is_own | layout.is_exogenous),
        5: np.ones(layout.shape, dtype=bool),
    }[number]
    entries = random_entries(rng, (2, *layout.shape))
    if number in (2, 4):
        entries = np.where(layout.is_own, 1.0, np.sign(entries))
    coef, x_coef = np.where(active, entries, 0.0)
    return _scaled(coef), _scaled(x_coef)[:, _ENDOGENOUS]


def _scaled(coef: Floats) -> Floats:
    """One factor for all lags, so that equal sizes stay equal."""
    from scipy.optimize import brentq  # slow to import, and needed nowhere else

    factor = brentq(lambda c: spectral_radius(c * coef[:, _ENDOGENOUS]) - _RADIUS, 0, 10)
    return coef * float(factor)
