"""A user's table of given future values, checked and put in place."""

import numpy as np
import pandas as pd

from varxl._common import Floats, listing
from varxl._data.calendar import show
from varxl._data.dataset import Dataset, Table
from varxl._data.ragged import placed
from varxl._process.gaussian import Contradiction


def given_values(data: Dataset, given: Table, steps: int) -> Floats:
    """The (steps, k) values for the series of `data`, with NaN where a cell is free."""
    rows = len(data)
    values = placed(data, given, "given", rows, refuse_early=True)
    outside = ~np.isnan(values).all(axis=1)
    outside[rows : rows + steps] = False
    if outside.any():
        dates = data.calendar.extended(max(len(values) - rows, steps)).dates
        raise ValueError(
            f"given has a value for {show(dates[outside.argmax()])}, and the {steps} steps run from "
            f"{show(dates[rows])} to {show(dates[rows + steps - 1])}; drop that row"
            + ", or ask for more steps"
            * bool(outside.argmax() > rows)
        )
    result = np.full((steps, values.shape[1]), np.nan)
    result[: len(values) - rows] = values[rows : rows + steps]
    return result


def contradiction(error: Contradiction, dates: pd.Index, names: pd.Index) -> ValueError:
    """The error to show, which names the cells."""
    cells = [
        f"{names[series]} at {show(dates[step])}" for step, series in np.argwhere(error.args[0])
    ]
    return ValueError(
        f"the given values {listing(cells)} contradict each other or the data: under the model they "
        "cannot move apart, as a constant or a repeated series cannot. Leave one of them free"
    )
