"""Tests that some predictors add nothing to others, with the controls picked by lassos."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from varxl._common import Booleans, Floats, Integers
from varxl._inference.terms import Terms
from varxl._solvers.interrupt import check_interrupt
from varxl._solvers.scaled_lasso import scaled_lasso, unit_columns

_NOTHING_NEW = 1e-10  # the share of a column's sum of squares below which it is rounding
_LIGHT = 1e-3  # the weight of predictors that stay in anyway
_BATCH = 16


class Controls(NamedTuple):
    """What to hold fixed: predictors for each effect and each cause, and common factors."""

    of_effect: Booleans  # (k, d)
    of_cause: Booleans  # (k + m, d)
    loadings: Floats  # (d, r): the factors' lags, as sums of predictors

    def basis(self, terms: Terms, held: Booleans, tested: Booleans) -> Floats:
        """Orthonormal columns for the `held` predictors, and the factors less the `tested`."""
        factors = terms.predictors @ (self.loadings * ~tested[:, None])
        columns = np.hstack([terms.predictors[:, held & ~tested], unit_columns(factors)[0]])
        return _basis(columns)


def all_controls(terms: Terms) -> Controls:
    """Every predictor, as in the classical test."""
    k, d = terms.targets.shape[1], len(terms.source)
    everything = np.ones((terms.source.max() + 1, d), bool)
    return Controls(np.zeros((k, d), bool), everything, np.empty((d, 0)))


def select_controls(terms: Terms) -> tuple[Controls, list[Warning]]:
    """Double selection: what foretells the effect, and what goes with the cause's lags.

    A predictor that both lassos miss is weakly tied to both, so leaving it out costs little.
    Common factors are held anyway, since a lasso would spend dozens of controls on each.
    """
    (n, k), source, loadings = terms.targets.shape, terms.source, _loadings(terms)
    factors = _basis(unit_columns(terms.predictors @ loadings)[0])
    predictors, targets = (
        unit_columns(_without(factors, part))[0] for part in (terms.predictors, terms.targets)
    )
    is_own = source == np.arange(source.max() + 1)[:, None]
    direct = scaled_lasso(predictors, targets, np.where(is_own[:k], _LIGHT, 1.0))
    tested = np.flatnonzero(terms.is_tested)
    weights = np.where(is_own[source[tested]], _LIGHT, 1.0)
    weights[np.arange(len(tested)), tested] = np.inf
    beside = scaled_lasso(predictors, predictors[:, tested], weights)
    strength = np.zeros(is_own.shape)
    np.maximum.at(strength, source[tested], np.abs(beside.coef))
    controls = Controls(
        _strongest(np.abs(direct.coef) * ~is_own[:k], n // 6) | is_own[:k],
        _strongest(strength * ~is_own, n // 3 - loadings.shape[1]) | is_own,
        loadings,
    )
    return controls, direct.notes + beside.notes


def _loadings(terms: Terms) -> Floats:
    """Of the principal components that stand well clear of Marchenko and Pastur's noise."""
    (n, d), width = terms.predictors.shape, terms.source.max() + 1
    p = terms.is_tested.sum() // width
    _, singular, axes = np.linalg.svd(terms.predictors[:, :width], full_matrices=False)
    count = min(np.sum(singular**2 > 2 * (1 + np.sqrt(width / n)) ** 2), n // (10 * p))
    return np.pad(np.kron(np.eye(p), axes[:count].T), ((0, d - p * width), (0, 0)))


def _strongest(strength: Floats, most: int) -> Booleans:
    rank = np.argsort(np.argsort(-strength, axis=1, kind="stable"), axis=1)
    return (strength > 0) & (rank < most)


def pair_tests(terms: Terms, controls: Controls, cause: int, robust: bool) -> Floats:
    """The (2, k) F statistics and p-values of one cause, for each effect."""
    tested = terms.is_tested & (terms.source == cause)
    shared = controls.basis(terms, controls.of_cause[cause], tested)
    own = controls.of_effect & ~controls.of_cause[cause]
    n, k = terms.targets.shape
    # Rows are series from here on. The last is a row of zeros, for padding.
    used = np.flatnonzero(own.any(axis=0))
    others = np.vstack([_without(shared, terms.predictors[:, used]).T, np.zeros(n)])
    lags, targets = (
        _without(shared, part).T for part in (terms.predictors[:, tested], terms.targets)
    )
    leverage, found = terms.mean_leverage + (shared**2).sum(axis=1), np.empty((2, k))
    counts = own.sum(axis=1)
    for batch in np.array_split(np.argsort(counts), -(-k // _BATCH)):
        check_interrupt()
        marks = own[batch][:, used]
        order = np.argsort(~marks, axis=1, kind="stable")[:, : counts[batch].max()]
        basis = _orthonormal(others[np.where(np.take_along_axis(marks, order, 1), order, -1)])
        both = np.concatenate(
            [np.broadcast_to(lags, (len(batch), *lags.shape)), targets[batch, None]], 1
        )
        both -= both @ basis.transpose(0, 2, 1) @ basis
        room = 1 - leverage - np.einsum("bsn,bsn->bn", basis, basis)
        found[:, batch] = _test(both[:, :-1], both[:, -1:], room, robust)
    return found


def joint_test(
    terms: Terms, controls: Controls, causes: Integers, effects: Integers, robust: bool
) -> Floats | None:
    """The statistic and p-value of one test for whole blocks; None if the rows are too few."""
    tested = terms.is_tested & np.isin(terms.source, causes)
    held = (
        controls.of_cause[causes].any(axis=0) | controls.of_effect[effects].any(axis=0)
    ) & ~tested
    if (
        4 * tested.sum() * len(effects)
        > len(terms.targets) - held.sum() - controls.loadings.shape[1]
    ):
        return None
    basis = controls.basis(terms, held, tested)
    lags, targets = (
        _without(basis, part).T[None]
        for part in (terms.predictors[:, tested], terms.targets[:, effects])
    )
    room = 1 - terms.mean_leverage - (basis**2).sum(axis=1)
    return _test(lags, targets, room[None], robust)[:, 0]


def _test(lags: Floats, errors: Floats, room: Floats, robust: bool) -> Floats:
    """For b cases, (b, q, n) lags and (b, m, n) errors that are both clear of the controls.

    `room` is one less each row's leverage; it sums to the degrees of freedom. With White's
    covariance the score test rejects too seldom in the tails, and Wald's too often, so the robust
    statistic is their geometric mean.
    """
    room = room.clip(1e-12)
    lags, errors, free = _orthonormal(lags), _orthonormal(errors), room.sum(axis=1)
    q, m = (np.count_nonzero(part.any(axis=2), axis=1) for part in (lags, errors))
    with np.errstate(divide="ignore", invalid="ignore"):
        if robust:
            left = free - q * m
            score = _sandwich(lags, errors, errors, room)
            score *= left / (free - score).clip(1e-12)
            rest = errors - errors @ lags.transpose(0, 2, 1) @ lags
            wald = _sandwich(lags, errors, rest, (room - (lags**2).sum(axis=1)) ** 2 / room)
            statistic = np.sqrt(score * wald) / (q * m)
        else:
            shares = np.linalg.svd(lags @ errors.transpose(0, 2, 1), compute_uv=False) ** 2
            left = m * (free - q)
            statistic = (shares / (1 - shares).clip(1e-15)).sum(axis=1) * (free - q) / (q * m)
    statistic = np.where((q * m > 0) & (left > 0.5), statistic, np.nan)
    return np.array([statistic, fdtrc(q * m, np.round(left), statistic)])


def _sandwich(lags: Floats, errors: Floats, residuals: Floats, room: Floats) -> Floats:
    """The squared length of lags · errors, under White's covariance from these residuals."""
    (b, n), moments = room.shape, lags @ errors.transpose(0, 2, 1)
    scores = (lags[:, :, None] * (residuals / np.sqrt(room.clip(1e-12))[:, None])[:, None]).reshape(
        b, -1, n
    )
    values, vectors = np.linalg.eigh(scores @ scores.transpose(0, 2, 1))
    floor = np.maximum(_NOTHING_NEW * values[:, -1:], 1e-30)
    return ((moments.reshape(b, 1, -1) @ vectors)[:, 0] ** 2 / np.maximum(values, floor)).sum(
        axis=1
    )


def _orthonormal(rows: Floats) -> Floats:
    """For (b, s, n) rows of at most unit norm, a basis of each span, padded with zeros."""
    values, vectors = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
    scale = np.where(values > _NOTHING_NEW, values, np.inf) ** -0.5
    return (vectors * scale[:, None]).transpose(0, 2, 1) @ rows


def _basis(columns: Floats) -> Floats:
    rows = _orthonormal(_orthonormal(columns.T[None]))[0]  # twice, as the Gram matrix loses digits
    return rows[rows.any(axis=1)].T


def _without(basis: Floats, columns: Floats) -> Floats:
    return columns - basis @ (basis.T @ columns)
