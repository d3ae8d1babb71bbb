"""What fits and backtests both report about the choice and the solver."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from varxl._common import Floats
from varxl._driver.rolling import Choice, Driver

if TYPE_CHECKING:
    from varxl._models.model import Model


class Outcome:
    """The attributes that `Fit` and `Backtest` share."""

    def __init__(self, model: "Model", driver: Driver, choice: Choice) -> None:
        table = choice.table
        self.model = model
        self.horizon: int = driver.design.horizon
        self.lam: Any = chosen_lam(table, choice.weights, driver.design.data.y_names)
        self.validation: pd.DataFrame | None = None
        if choice.errors is not None:
            self.validation = table.dropna(subset="loss")
        self.chosen: pd.DataFrame = table.iloc[choice.chosen]
        self.shrink_to: pd.DataFrame | None = None
        if (target := driver.family.target) is not None:
            labels = list(driver.design.layout.labels)
            self.shrink_to = pd.DataFrame(target.copy(), driver.design.data.y_names, labels)
        self.converged: bool = not driver.tally.failed
        self._notes = driver.tally.warnings


def chosen_lam(table: pd.DataFrame, weights: Floats, names: pd.Index) -> Any:
    """A number, a Series if the equations differ, or None for a blend or a model with no λ."""
    if "lam" not in table or (np.count_nonzero(weights, axis=0) > 1).any():
        return None
    best = weights.argmax(axis=0)
    lams = table["lam"].to_numpy()[best]
    return float(lams[0]) if (best == best[0]).all() else pd.Series(lams, names, name="lam")
