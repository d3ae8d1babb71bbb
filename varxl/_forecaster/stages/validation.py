"""The rolling origins on which members are weighed and errors are measured."""

from typing import NamedTuple

import numpy as np

from varxl._common import Booleans, Floats, Integers

_VALIDATED = 0.6  # of the rows, at most, so that the first fit has some to learn from
_ORIGINS_PER_STEP = 10  # so that the errors of the last step span ten paths that do not overlap


class Adjusted(NamedTuple):
    """What the regression leaves of k series, and what n origins are to forecast of it."""

    values: Floats  # (T, k), with lines across the gaps
    known: Booleans  # (T, k)
    origins: Integers  # (n,)
    actual: Floats  # (n, steps, k), less the seasons as known at each origin; NaN if unknown
    hidden: Floats  # (n, steps, k): the errors that fitting the regression on all rows hides


def validation_origins(rows: int, steps: int) -> Integers:
    """The origins, each as a count of known rows."""
    return np.arange(rows - min(_ORIGINS_PER_STEP * steps, int(_VALIDATED * rows)), rows)


def following(values: Floats, origins: Integers, steps: int) -> Floats:
    """The (n, steps, k) rows after each origin; NaN beyond the last."""
    padded = np.vstack([values[origins[0] :], np.full((steps, values.shape[1]), np.nan)])
    return padded[(origins - origins[0])[:, None] + np.arange(steps)]
