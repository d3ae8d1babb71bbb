"""Forecast intervals from past forecast errors."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from varxl._common import DataWarning, Floats
from varxl._data.design import MIN_TRAINING_ROWS, Sample
from varxl._driver.family import Fits
from varxl._driver.rolling import Choice, Driver
from varxl._process.process import Process

_FEWEST_ERRORS = 3
_MOST_ORIGINS = 200


@dataclass(frozen=True, eq=False)
class Interval:
    """Forecasts with their bounds.

    Attributes
    ----------
    forecast, lower, upper : DataFrame of shape (steps, k)
    level : float
        The nominal coverage of each single bound pair.
    """

    forecast: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    level: float
    _errors: Floats | None = field(default=None, repr=False)  # (origins, steps, k), NaN if unknown

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each date and series, with the columns forecast, lower and upper."""
        names = [self.forecast.index.name or "date", "series"]
        index = pd.MultiIndex.from_product(self.forecast.axes, names=names)
        parts = {"forecast": self.forecast, "lower": self.lower, "upper": self.upper}
        return pd.DataFrame({name: part.to_numpy().ravel() for name, part in parts.items()}, index)

    def __repr__(self) -> str:
        return f"{self.level * 100:g}% intervals\n{self.to_frame()!r}"


def make_interval(forecast: pd.DataFrame, errors: Floats, level: float) -> Interval:
    """Put bounds around a forecast, from errors of shape (origins, steps, k)."""
    width = half_width(errors, level)
    return Interval(forecast, forecast - width, forecast + width, level, errors)


def half_width(errors: Floats, level: float) -> Floats:
    """The root mean square error times Student's quantile for the number of errors."""
    count = np.isfinite(errors).sum(axis=0)
    if not count.all():
        raise ValueError("too few rows for intervals this far ahead; ask for fewer steps")
    size = np.nanmax(np.abs(errors), axis=0)
    relative = errors / np.where(size > 0, size, 1)  # squares may overflow
    width: Floats = (
        size * np.sqrt(np.nanmean(relative**2, axis=0)) * stdtrit(count, (1 + level) / 2)
    )
    return width


def past_errors(
    driver: Driver, choice: Choice, final: Fits, steps: int
) -> tuple[Floats, list[Warning]]:
    """Errors of shape (origins, steps, k) in the user's units, over the later half of the rows.

    Each comes from a refit on the rows before its origin. If the rows are too few for that, the
    final fit stands in, with a warning. A direct fit has one step: its own horizon.
    """
    design = driver.design
    rows, reach = len(design.data), design.horizon + steps - 1
    first = max(rows // 2, rows - _MOST_ORIGINS - steps + 1)
    chosen, notes = choice.chosen, list[Warning]()

    def errors_of(sample: Sample, fits: Fits) -> Floats:
        origin = sample.origin
        intercept, coef = fits.intercept[0], driver.family.scaled_coef(design, fits.deviation[0])
        actual = design.y[origin + design.horizon - 1 :][:steps]
        if steps == 1:
            return actual - design.predict(intercept, coef, origin)
        future = design.values[origin : origin + len(actual), design.layout.k :]
        path = Process(design.layout, coef, intercept).ahead(
            design.values[:origin], future, len(actual)
        )
        return actual - path

    def read(sample: Sample, fits: Fits) -> Floats:
        return errors_of(sample, fits.blend(choice.weights[chosen]))

    origins = range(first, rows - design.horizon + 1)
    samples = [sample for sample in map(design.sample, origins) if sample.stop >= MIN_TRAINING_ROWS]
    if sum(sample.origin <= rows - reach for sample in samples) >= _FEWEST_ERRORS:
        known = choice.rolled or {}
        if steps == 1 and all(sample.origin in known for sample in samples):
            found = [known[sample.origin][None] for sample in samples]  # validation made them
        else:
            found = driver.roll(samples, chosen, read, "intervals")
    else:
        samples = [design.sample(t) for t in range(design.depth, rows - design.horizon + 1)]
        found = [errors_of(sample, final) for sample in samples]
        notes.append(
            DataWarning(
                "there are too few rows for out-of-sample errors, so the intervals rest on "
                "in-sample ones and are too narrow"
            )
        )
    errors = np.full((rows, steps, design.layout.k), np.nan)
    for sample, path in zip(samples, found, strict=True):
        errors[sample.origin, : len(path)] = path * design.y_scale
    return errors, [*notes, *driver.tally.warnings]
