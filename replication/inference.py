"""Error rates of the tests, by simulation: `python inference.py [PART ...]`."""

import sys
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from run import run_parts, show

import varxl
from varxl._evaluation.confidence import mcs_pvalues

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import designs


def table_of(cases, samples, columns):
    """A row for each case: the mean of what it returns for each seed."""
    rows = {
        name: np.mean(
            joblib.Parallel()(joblib.delayed(_quietly)(case, s) for s in range(samples)), 0
        )
        for name, case in cases.items()
    }
    return pd.DataFrame(rows, columns).T


def _quietly(case, seed):
    warnings.simplefilter("ignore", varxl.GridWarning)
    warnings.simplefilter("ignore", varxl.DataWarning)
    return case(seed)


def _kept(seed, horizon=1, **settings):
    losses = designs.losses(seed, horizon=horizon, **settings)
    keeps_all = mcs_pvalues(losses, 0.15, 1000, horizon, seed)[0].min() > 0.15
    losses[:, 0] *= 3
    return keeps_all, mcs_pvalues(losses, 0.15, 1000, horizon, seed)[0][0] <= 0.15


def confidence():
    cases = {
        "12 models, 60 dates": _kept,
        "3 models": partial(_kept, models=3),
        "20 dates": partial(_kept, dates=20),
        "horizon 4": partial(_kept, horizon=4),
        "persistent errors": partial(_kept, persistence=0.7),
    }
    table = table_of(cases, 500, ["keeps all, if equal", "drops one with thrice the loss"])
    show("The 85% model confidence set", table.map("{:.1%}".format))


def _rejects(seed, **settings):
    y, links = designs.network(seed, **settings)
    result = varxl.granger(y, p=3)
    pvalues, kept = result.pvalues.to_numpy(), result.qvalues.to_numpy() <= 0.05
    nulls = ~links & ~np.isnan(pvalues)
    false_share = (kept & nulls).sum() / max(kept.sum(), 1)
    return (
        (pvalues[nulls] < 0.05).mean(),
        (pvalues[links] < 0.05).mean(),
        false_share,
        kept[links].mean(),
    )


def _rejects_blocks(size, seed):
    """Blocks that share a shock, and have links only within them."""
    rng, lags = np.random.default_rng(seed), designs.chain(0, size)[1][0]
    lags = np.kron(np.eye(60 // size), lags)[None]
    y = designs.run(lags, designs.shocks(rng, 250, 60, 0.3), 200)
    pvalues = varxl.granger(y, p=3, blocks={name: i // size for i, name in enumerate(y)}).pvalues
    return [(pvalues < 0.05).sum().sum() / pvalues.count().sum()] + [np.nan] * 3


def granger():
    cases = {
        "60 series, 200 rows": _rejects,
        "a common share of 0.5": partial(_rejects, common=0.5),
    }
    cases |= {name: partial(_rejects, volatility=name) for name in designs.VOLATILITIES[1:]}
    cases |= {"levels": partial(_rejects, levels=True), "100 rows": partial(_rejects, rows=100)}
    cases |= {f"blocks of {size}": partial(_rejects_blocks, size) for size in (2, 10)}
    table = table_of(cases, 50, ["size", "power", "false discoveries", "links kept"])
    show("Granger tests, and networks, at 5%", table.map("{:.1%}".format).replace("nan%", ""))


def _flags(lam, shape, seed):
    return (
        varxl.VARXL(4, lam=lam).fit(designs.chain(seed, *shape)[0]).diagnostics().pvalues < 0.05
    ).mean()


def diagnostics():
    cases = {
        f"{k} series, {rows} rows, {'tuned' if lam is None else 'lam=0'}": partial(
            _flags, lam, (k, rows)
        )
        for k, rows in [(5, 120), (5, 500), (20, 200)]
        for lam in (0, None)
    }
    table = table_of(cases, 100, None)
    table.columns = ["autocorrelation", "volatility", "tails", "stability"]
    show("How often a 5% check rejects a right model", table.map("{:.1%}".format))


def _flags_noise(model, seed):
    y = np.random.default_rng(seed).normal(size=(300, 30))
    return [(model.fit(y).diagnostics().pvalues["autocorrelation"] < 0.05).mean()]


def noise():
    models = {
        "AutoVARXL(13)": varxl.AutoVARXL(13),
        "VARXL(13)": varxl.VARXL(13),
        "VARXL(13, minnesota_ridge)": varxl.VARXL(13, penalty="minnesota_ridge"),
        "VARXL(4, lam=0)": varxl.VARXL(4, lam=0),
    } | varxl.standard_models(4)
    del models["random_walk"]  # whose errors are autocorrelated here
    table = table_of({name: partial(_flags_noise, m) for name, m in models.items()}, 6, ["rejects"])
    show("The autocorrelation check on 30 series of white noise", table.map("{:.1%}".format))


PARTS = {part.__name__: part for part in (confidence, granger, diagnostics, noise)}

if __name__ == "__main__":
    with joblib.parallel_config(n_jobs=-1):
        run_parts(PARTS)
