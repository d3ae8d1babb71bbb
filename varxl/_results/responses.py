"""Impulse responses."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Responses:
    """Impulse responses. Rows are steps from 0; columns are (impulse, response) pairs.

    Attributes
    ----------
    estimate : DataFrame of shape (steps + 1, n_impulses · k)
    lower, upper : DataFrame of that shape, or None
        Percentile bootstrap bands. They do not correct for the bias that shrinkage brings.
    """

    estimate: pd.DataFrame
    lower: pd.DataFrame | None = None
    upper: pd.DataFrame | None = None
