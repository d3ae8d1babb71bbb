"""A fit as a page of text."""

import numpy as np
import pandas as pd

from varxl._common import listing
from varxl._data.calendar import show
from varxl._data.layout import Layout, random_walk
from varxl._driver.rolling import share_of_zeros
from varxl._results.estimate import Estimate
from varxl._results.tuning import Tuning

_MOST_ROWS = 40
_MOST_CANDIDATES = 5
_STRONGEST = 3


def summarize(tuning: Tuning, estimate: Estimate) -> str:
    """The text of `Fit.summary`."""
    layout, chosen = estimate.design.layout, tuning.chosen
    dates = estimate.design.data.calendar.labels[-len(estimate.residuals) :]
    how = "validation chose" if tuning.validation is not None else "fixed at"
    state = "converged" if tuning.converged else "NOT converged"
    size, sparsity = estimate.deviates.size, share_of_zeros(estimate.deviates)
    lines = [
        repr(tuning.model),
        f"{layout.k} modelled and {layout.m} exogenous series; horizon {tuning.horizon}",
        f"{len(dates)} rows fitted, {show(dates[0])} to {show(dates[-1])}",
        f"{size} coefficients, sparsity {sparsity:.1%}; {state}, gap {estimate.gap:.1e}",
    ]
    if chosen.shape[1] > 1:
        heaviest = chosen.nlargest(_MOST_CANDIDATES, "weight")
        lines += ["", f"{how} {describe_choice(tuning, layout)}", _text(heaviest, index=False)]
        if rest := len(chosen) - len(heaviest):
            lines.append(f"and {rest} more, in fit.chosen")
    return "\n".join([*lines, "", _text(_equations(estimate), index=True)])


def describe_choice(tuning: Tuning, layout: Layout) -> str:
    """In a line: the value of λ, or the weight of each penalty in an average."""
    chosen, target = tuning.chosen, tuning.shrink_to
    if "penalty" in chosen:
        weights = chosen.groupby("penalty")["weight"].sum().sort_values(ascending=False)
        text = ", ".join(f"{weight:.0%} {name}" for name, weight in weights.items())
    else:
        text = ", ".join(f"λ = {lam:.4g}" for lam in chosen.get("lam", []))
    if target is None:
        return text
    walks = (target == random_walk(layout, np.full(layout.k, layout.p > 0))).all(axis=1)
    walkers = target.index[walks & target.any(axis=1)]
    return f"{text}; toward a random walk for {listing(walkers)}" if len(walkers) else text


def _equations(estimate: Estimate) -> pd.DataFrame:
    design = estimate.design
    rows = design.sample(len(design.data)).rows
    spread = design.targets[rows].var(axis=0)
    unexplained = (estimate.residuals**2).mean(axis=0)
    effects = np.abs(estimate.scaled.coef) * design.predictors[rows].std(axis=0)
    strongest = [
        ", ".join(design.layout.labels[j] for j in np.argsort(-row)[:_STRONGEST] if row[j])
        for row in effects
    ]
    table = {
        "nonzero": np.count_nonzero(estimate.process.coef, axis=1),
        "rmse": np.sqrt(unexplained) * design.y_scale,
        "r2": 1 - unexplained / np.where(spread > 0, spread, np.nan),
        "strongest": strongest,
    }
    return pd.DataFrame(table, index=design.data.y_names)


def _text(table: pd.DataFrame, index: bool) -> str:
    return table.to_string(index=index, max_rows=_MOST_ROWS, float_format="{:.4g}".format)
