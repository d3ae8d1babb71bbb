"""Processes with known links and responses, for the tests and for `replication/inference.py`."""

import numpy as np
import pandas as pd

VOLATILITIES = ("steady", "garch", "break", "fat", "2020")


def shocks(rng, rows, k, common=0.0, volatility="steady"):
    """Unit shocks, of whose variance the share `common` is one factor's."""
    values = np.sqrt(1 - common) * rng.standard_normal((rows, k))
    values += np.sqrt(common) * rng.standard_normal((rows, 1))
    if volatility == "garch":  # one volatility for all, so that it is tied to every cause
        variance = 1.0
        for row in values:
            row *= np.sqrt(variance)
            variance = 0.1 + 0.6 * variance + 0.3 * row[0] ** 2
    elif volatility == "break":
        values[-rows // 5 :] *= 3
    elif volatility == "fat":
        values /= np.sqrt(rng.chisquare(4, (rows, 1)) / 4)
    elif volatility == "2020":
        values[-30:-27] *= 12
    return values


def run(lags, pushes, rows):
    """The last rows of the VAR with (p, k, k) `lags`."""
    values = pushes.copy()
    for t in range(len(lags), len(values)):
        values[t] += sum(matrix @ values[t - lag] for lag, matrix in enumerate(lags, 1))
    return pd.DataFrame(values[-rows:]).add_prefix("s")


def network(seed, k=60, rows=200, p=3, common=0.3, volatility="steady", levels=False, own=0.4):
    """Each series has one cause, of size 0.35 at some lag. Returns y and the (k, k) true links."""
    rng, lags = np.random.default_rng(seed), np.zeros((p, k, k))
    lags[0] = own * np.eye(k)
    effects = np.arange(k)
    causes = (effects + rng.integers(1, k, k)) % k
    lags[rng.integers(p, size=k), effects, causes] = 0.35 * rng.choice([-1, 1], k)
    y = run(lags, shocks(rng, rows + 50, k, common, volatility), rows)
    return y.cumsum() if levels else y, lags.any(axis=0) & ~np.eye(k, dtype=bool)


def chain(seed, k=5, rows=120):
    """Φ is 0.5 on the diagonal and 0.3 below it. Returns y and the (1, k, k) lags."""
    lags = (0.5 * np.eye(k) + 0.3 * np.eye(k, k=-1))[None]
    return run(lags, shocks(np.random.default_rng(seed), rows + 50, k), rows), lags


def responses(lags, steps):
    """To unit shocks, laid out like `Responses.estimate`."""
    moves = [np.eye(lags.shape[1])]
    for step in range(1, steps + 1):
        moves.append(sum(lags[lag] @ moves[-1 - lag] for lag in range(min(step, len(lags)))))
    return np.array(moves).transpose(0, 2, 1).reshape(steps + 1, -1)


def losses(seed, dates=60, models=12, horizon=1, persistence=0.0):
    """Of equally good models: squares of errors that overlap, or that persist."""
    rng = np.random.default_rng(seed)
    errors = run(persistence * np.eye(models)[None], shocks(rng, dates + 60, models), dates + 30)
    return errors.rolling(horizon).sum().to_numpy()[-dates:] ** 2
