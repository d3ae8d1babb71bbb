"""The standard job done by other libraries. As a script, it times adelie in its own environment."""

import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

ADELIE_PYTHON = Path(__file__).resolve().parents[2] / ".venv-adelie" / "bin" / "python"
LAGS = 4


def rolling_msfe(y, x, t1, t2, lambda_max, solve):
    """Validate ten values of λ, then evaluate the best. `solve` returns (L, k, d) coefficients."""
    blocks = [y] if x is None else [y, x]
    lags = np.hstack([part[LAGS - lag : -lag] for part in blocks for lag in range(1, LAGS + 1)])
    targets = y[LAGS:]

    def losses(origin, lams):
        n = origin - LAGS
        lag_mean, target_mean = lags[:n].mean(axis=0), targets[:n].mean(axis=0)
        coef = solve(np.asfortranarray(lags[:n] - lag_mean), targets[:n] - target_mean, lams)
        return ((target_mean + coef @ (lags[n] - lag_mean) - targets[n]) ** 2).sum(axis=1)

    early = lags[: t2 - LAGS]
    cross = (early - early.mean(axis=0)).T @ targets[: t2 - LAGS]
    grid = lambda_max(cross) * np.geomspace(1, 1 / 25, 10)
    best = np.mean([losses(origin, grid) for origin in range(t1, t2)], axis=0).argmin()
    return float(np.mean([losses(origin, grid[[best]]) for origin in range(t2, len(y))]))


def yardstick(job):
    """The `basic` job, as fast as scikit-learn's lasso_path allows. Returns its MSFE."""
    import sklearn
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    def solve(design, response, lams):
        options = {"precompute": design.T @ design, "check_input": False, "tol": 1e-6}
        options |= {"alphas": lams / len(design), "copy_X": False}
        pairs = zip(np.ascontiguousarray(response.T), response.T @ design, strict=True)
        paths = [lasso_path(design, series, Xy=cross, **options)[1] for series, cross in pairs]
        return np.transpose(paths, (2, 0, 1))

    with sklearn.config_context(skip_parameter_validation=True), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return rolling_msfe(job.y, job.x, job.t1, job.t2, lambda cross: abs(cross).max(), solve)


def adelie_lag(job):
    """Seconds and MSFE of the `lag` job with adelie's grpnet."""
    if not ADELIE_PYTHON.exists():
        raise NotImplementedError("run `make adelie` first")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "job.npz"), y=job.y, x=job.x, t1=job.t1, t2=job.t2)
        return json.loads(
            subprocess.check_output([ADELIE_PYTHON, __file__, Path(folder, "job.npz")])
        )


def _time_adelie(y, x, t1, t2):
    import adelie
    from threadpoolctl import threadpool_limits

    k = y.shape[1]
    starts = np.r_[np.arange(LAGS) * k, LAGS * k + np.arange(LAGS * x.shape[1])]
    weights = np.sqrt(k * np.diff(starts, append=starts[-1] + 1))

    def lambda_max(cross):
        return (np.sqrt(np.add.reduceat((cross**2).sum(axis=1), starts)) / weights).max()

    def solve(design, response, lams):
        state = adelie.grpnet(
            design,
            adelie.glm.multigaussian(np.ascontiguousarray(response)),
            groups=starts,
            penalty=weights,
            lmda_path=lams / response.size,
            intercept=False,
            early_exit=False,
            progress_bar=False,
        )
        return state.betas.toarray().reshape(len(lams), -1, k).transpose(0, 2, 1)

    with threadpool_limits(1):
        start = time.perf_counter()
        msfe = rolling_msfe(y, x, int(t1), int(t2), lambda_max, solve)
        return time.perf_counter() - start, msfe


if __name__ == "__main__":
    print(json.dumps(_time_adelie(**np.load(sys.argv[1]))))
