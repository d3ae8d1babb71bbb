"""A fit as a page of text."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from varxl._common import listing
from varxl._data.calendar import show
from varxl._models.targets import random_walk

if TYPE_CHECKING:
    from varxl._models.fit import Fit

_MOST_ROWS = 40
_MOST_CANDIDATES = 5
_STRONGEST = 3


def summarize(fit: "Fit") -> str:
    """The text of `Fit.summary`."""
    residuals, layout = fit.residuals, fit.layout
    how = "validation chose" if fit.validation is not None else "fixed at"
    state = "converged" if fit.converged else "NOT converged"
    lines = [
        repr(fit.model),
        f"{layout.k} modelled and {layout.m} exogenous series; horizon {fit.horizon}",
        f"{len(residuals)} rows fitted, {show(residuals.index[0])} to {show(residuals.index[-1])}",
        f"{fit.coef.size} coefficients, sparsity {fit.sparsity:.1%}; {state}, gap {fit.gap:.1e}",
    ]
    if fit.chosen.shape[1] > 1:
        heaviest = fit.chosen.nlargest(_MOST_CANDIDATES, "weight")
        lines += ["", f"{how} {describe_choice(fit)}", _text(heaviest, index=False)]
        if rest := len(fit.chosen) - len(heaviest):
            lines.append(f"and {rest} more, in fit.chosen")
    return "\n".join([*lines, "", _text(_equations(fit), index=True)])


def describe_choice(fit: "Fit") -> str:
    """In a line: the value of λ, or the weight of each penalty in a blend."""
    chosen = fit.chosen
    if "penalty" in chosen:
        weights = chosen.groupby("penalty")["weight"].sum().sort_values(ascending=False)
        text = ", ".join(f"{weight:.0%} {name}" for name, weight in weights.items())
    else:
        text = ", ".join(f"λ = {lam:.4g}" for lam in chosen.get("lam", []))
    if fit.shrink_to is None:
        return text
    walks = (fit.shrink_to == random_walk(fit.layout, np.full(fit.layout.k, fit.layout.p > 0))).all(
        axis=1
    )
    walkers = fit.shrink_to.index[walks & fit.shrink_to.any(axis=1)]
    return f"{text}; toward a random walk for {listing(walkers)}" if len(walkers) else text


def _equations(fit: "Fit") -> pd.DataFrame:
    design, estimate = fit._driver.design, fit._estimate
    rows = design.sample(len(design.data)).rows
    spread = design.targets[rows].var(axis=0)
    unexplained = (estimate.residuals**2).mean(axis=0)
    effects = np.abs(estimate.process.coef) * design.predictors[rows].std(axis=0)
    strongest = [
        ", ".join(fit.layout.labels[j] for j in np.argsort(-row)[:_STRONGEST] if row[j])
        for row in effects
    ]
    table = {
        "nonzero": (fit.coef != 0).sum(axis=1),
        "rmse": np.sqrt(unexplained) * design.y_scale,
        "r2": 1 - unexplained / np.where(spread > 0, spread, np.nan),
        "strongest": strongest,
    }
    return pd.DataFrame(table, index=fit.coef.index)


def _text(table: pd.DataFrame, index: bool) -> str:
    return table.to_string(index=index, max_rows=_MOST_ROWS, float_format="{:.4g}".format)
