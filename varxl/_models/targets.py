"""The matrix C that coefficients are shrunk toward."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from varxl._common import Booleans, Floats, suggestion
from varxl._data.layout import Layout, random_walk, spread


def make_target(layout: Layout, shrink_to: Any) -> Floats | None:
    """Return C, of shape (k, d), from any of the forms that `shrink_to` takes."""
    if shrink_to is None:
        return None
    if isinstance(shrink_to, str):
        return random_walk(layout, np.ones(layout.k, dtype=bool))
    if isinstance(shrink_to, Mapping | pd.Series):
        persistence = spread(layout, shrink_to, 0.0, "shrink_to")
        return persistence * random_walk(layout, _named(layout, shrink_to.keys()))
    is_list = isinstance(shrink_to, Iterable) and not isinstance(shrink_to, pd.DataFrame)
    if is_list and all(np.ndim(item) == 0 for item in shrink_to):
        return random_walk(layout, _named(layout, shrink_to))
    return spread(layout, shrink_to, 0.0, "shrink_to")


def _named(layout: Layout, names: Iterable[Any]) -> Booleans:
    wanted = [str(name) for name in names]
    for name in wanted:
        if name not in layout.y_names:
            raise ValueError(
                f"shrink_to names {name!r}, which is not a modelled series."
                f"{suggestion(name, layout.y_names)} A matrix must have shape {layout.shape}"
            )
    return np.isin(layout.y_names, wanted)
