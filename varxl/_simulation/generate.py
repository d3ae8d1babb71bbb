"""Draw data from a VARX with given coefficients."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from varxl._common import Floats, check_count
from varxl._data.layout import Layout, lag_depth
from varxl._memory import check_memory
from varxl._process.process import Process, spectral_radius

_FORGOTTEN = 1e-6  # what is left of the starting values after the default burn-in
_BURN_IN = (200, 100_000)


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated series, and the coefficients behind them.

    Attributes
    ----------
    y : DataFrame of shape (n_obs, k)
    x : DataFrame of shape (n_obs, m), or None
    coef : DataFrame of shape (k, kp + ms)
        Laid out like `Fit.coef`.
    """

    y: pd.DataFrame
    x: pd.DataFrame | None
    coef: pd.DataFrame


def generate(
    coef: ArrayLike,
    n_obs: int,
    *,
    p: int | None = None,
    s: int | None = None,
    x_coef: ArrayLike | None = None,
    covariance: ArrayLike = 1.0,
    intercept: ArrayLike = 0.0,
    burn_in: int | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate a stationary VARX with Gaussian errors. x drives y, and y does not drive x.

    Parameters
    ----------
    coef : array of shape (k, kp + ms)
        [Φ¹ … Φᵖ, β¹ … βˢ]. A frame labelled like `Fit.coef` brings its own names, `p` and `s`.
    n_obs : int
    p, s : int, optional
        Without them, an array is a VAR's. `s` defaults to `p`.
    x_coef : array of shape (m, mq), optional
        The coefficients of x's own VAR. By default x is white noise.
    covariance : float, or array of shape (k, k) or (k + m, k + m)
        Of the errors, y's first. With shape (k, k), x's errors are independent with variance 1.
    intercept : float or array of shape (k,)
    burn_in : int, optional
        Rows to discard. By default enough to forget the start, from 200 to 100,000.
    seed : int, optional

    Returns
    -------
    Simulation

    Raises
    ------
    ValueError
        If y's or x's coefficients have a spectral radius of 1 or more.
    """
    n_obs, matrix = check_count("n_obs", n_obs, 1), _matrix("coef", coef)
    layout = _labelled_layout(coef) or _layout(matrix.shape, p, s)
    k, m = layout.k, layout.m
    gamma = np.empty((m, 0)) if x_coef is None else _matrix("x_coef", x_coef)
    if len(gamma) != m or (m and gamma.shape[1] % m):
        raise ValueError(f"x_coef must have shape ({m}, {m}q) for q lags, not {gamma.shape}")
    radius = max(_stable("coef", matrix[:, : k * layout.p]), _stable("x_coef", gamma))
    if burn_in is None:
        burn_in = int(np.clip(math.log(_FORGOTTEN) / math.log(max(radius, 0.5)), *_BURN_IN))
    x_layout = Layout(layout.x_names, (), gamma.shape[1] // max(m, 1), 0)
    start = max(lag_depth(layout), x_layout.p)
    rows = check_count("burn_in", burn_in) + n_obs
    check_memory(40 * rows * (k + m), "Simulate fewer rows or series.")

    shocks = np.random.default_rng(seed).standard_normal((rows, k + m)) @ _root(covariance, k, m)
    values = np.zeros((start + rows, k + m))
    if m:
        values[:, k:] = Process(x_layout, gamma, np.zeros(m)).extend(
            values[:, k:], start, shocks[:, k:]
        )
    level = np.asarray(intercept, dtype=np.float64)
    if level.shape not in ((), (k,)) or not np.isfinite(level).all():
        raise ValueError(f"intercept must be a finite number, or {k} of them")
    values = Process(layout, matrix, level).extend(values, start, shocks[:, :k])
    frame = pd.DataFrame(values[-n_obs:], columns=list(layout.names))
    return Simulation(frame.iloc[:, :k], frame.iloc[:, k:] if m else None, label(layout, matrix))


def numbered_layout(k: int, m: int, p: int, s: int) -> Layout:
    """A layout with the names y1, y2, … and x1, x2, …"""
    y_names = tuple(f"y{i + 1}" for i in range(k))
    return Layout(y_names, tuple(f"x{i + 1}" for i in range(m)), p, s if m else 0)


def label(layout: Layout, coef: Floats) -> pd.DataFrame:
    """Coefficients as a frame like `Fit.coef`."""
    return pd.DataFrame(coef, list(layout.y_names), list(layout.labels))


def _labelled_layout(coef: object) -> Layout | None:
    if not isinstance(coef, pd.DataFrame):
        return None
    parts = coef.columns.astype(str).str.extract(r"^L(\d+)\.(.*)$")
    if parts.isna().any(axis=None):
        return None
    y_names, lags = tuple(map(str, coef.index)), parts[0].astype(int)
    is_y = parts[1].isin(y_names)
    p, s = max(lags[is_y], default=0), max(lags[~is_y], default=0)
    layout = Layout(y_names, tuple(parts[1][~is_y].unique()), p, s, bool((lags == 0).any()))
    if layout.labels != tuple(coef.columns):
        raise ValueError("coef's columns must all be there, in the order of fit.coef")
    return layout


def _layout(shape: tuple[int, ...], p: int | None, s: int | None) -> Layout:
    k, d = shape
    p = d // k if p is None else check_count("p", p)
    s = p if s is None else check_count("s", s)
    layout = numbered_layout(k, max(d - k * p, 0) // max(s, 1), p, s)
    if layout.shape != shape:
        raise ValueError(f"coef has shape {shape}, which is not (k, kp + ms) for p={p} and s={s}")
    return layout


def _matrix(name: str, given: ArrayLike) -> Floats:
    matrix = np.array(given, dtype=np.float64)
    if matrix.ndim != 2 or not len(matrix) or not np.isfinite(matrix).all():
        raise ValueError(f"{name} must be a matrix of finite numbers")
    return matrix


def _stable(name: str, lags: Floats) -> float:
    radius = spectral_radius(lags)
    if radius >= 1 - 1e-10:
        raise ValueError(
            f"{name} is not stable: its spectral radius is {radius:.4g}, and must be below 1. "
            "Multiplying each lag ℓ by c^ℓ multiplies the radius by c"
        )
    return radius


def _root(covariance: ArrayLike, k: int, m: int) -> Floats:
    given, full = np.asarray(covariance, dtype=np.float64), np.eye(k + m)
    if given.shape not in ((), (k, k), full.shape) or not np.isfinite(given).all():
        raise ValueError(
            f"covariance must be a finite number, or of shape {(k, k)} or {full.shape}"
        )
    if given.ndim:
        full[: len(given), : len(given)] = given
    else:
        full *= given
    # Judged as correlations, so that series of very different scales are treated alike.
    scale = np.sqrt(np.abs(np.diag(full)))
    correlation = full / np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-10 or not np.allclose(correlation, correlation.T):
        raise ValueError("covariance must be symmetric and positive semidefinite")
    root: Floats = (vectors * np.sqrt(values.clip(0))) @ vectors.T * scale
    return root
