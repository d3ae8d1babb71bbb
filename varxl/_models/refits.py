"""What needs a model fitted again: its past errors, and the bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed

from varxl._common import DataWarning, Floats
from varxl._data.design import MIN_TRAINING_ROWS, Sample
from varxl._driver.family import Fits
from varxl._driver.rolling import Choice, Driver, Tally
from varxl._models.jobs import Setup, estimate, make_job
from varxl._process.process import Process
from varxl._results.estimate import Estimate

_FEWEST_ERRORS = 3
_MOST_ORIGINS = 200
_DRAWS_PER_TASK = 25


@dataclass(frozen=True, eq=False)
class Rerun:
    """A `Fit`'s `Refits`: it builds the driver again from the description and the data."""

    setup: Setup
    choice: Choice
    fitted: Estimate

    def past_errors(self, steps: int) -> tuple[Floats, list[Warning]]:
        return past_errors(self._driver(), self.choice, self.fitted, steps)

    def bootstrap(
        self, statistic: Callable[[Estimate], Floats], n_draws: int, seed: int | None
    ) -> tuple[Floats, list[Warning]]:
        """Resample the residuals, rebuild y with x held fixed, and refit at the same λ."""
        seeds, driver = np.random.SeedSequence(seed).spawn(n_draws), self._driver()
        results = Parallel()(
            delayed(self._draw)(driver, statistic, seeds[start : start + _DRAWS_PER_TASK])
            for start in range(0, n_draws, _DRAWS_PER_TASK)
        )
        draws, notes = zip(*results, strict=True)
        return np.concatenate(draws), [note for group in notes for note in group]

    def _driver(self) -> Driver:
        design = self.fitted.design
        return make_job(self.setup, design.data, design.horizon).driver

    def _draw(
        self,
        driver: Driver,
        statistic: Callable[[Estimate], Floats],
        seeds: list[np.random.SeedSequence],
    ) -> tuple[Floats, list[Warning]]:
        design, fitted, tally, draws = driver.design, self.fitted, Tally(), []
        shocks = fitted.residuals - fitted.residuals.mean(axis=0)
        for seed in seeds:
            resampled = np.random.default_rng(seed).choice(shocks, len(shocks))
            values = fitted.scaled.extend(design.values, len(design.data) - len(shocks), resampled)
            other = design.with_data(replace(design.data, values=values * design.scale))
            again = replace(driver, design=other, tally=tally)
            draws.append(statistic(estimate(again, self.choice.weights)))
        return np.array(draws), tally.warnings


def past_errors(
    driver: Driver, choice: Choice, final: Estimate, steps: int
) -> tuple[Floats, list[Warning]]:
    """Errors of shape (origins, steps, k) in the user's units, over the later half of the rows.

    Each comes from a refit on the rows before its origin. If the rows are too few for that, the
    final fit stands in, with a warning. A direct fit has one step: its own horizon.
    """
    design, driver = driver.design, replace(driver, tally=Tally())
    rows, reach = len(design.data), design.horizon + steps - 1
    first = max(rows // 2, rows - _MOST_ORIGINS - steps + 1)
    chosen, notes = choice.chosen, list[Warning]()

    def errors_of(sample: Sample, intercept: Floats, coef: Floats) -> Floats:
        origin = sample.origin
        actual = design.y[origin + design.horizon - 1 :][:steps]
        if steps == 1:
            return actual - design.predict(intercept, coef, origin)
        future = design.values[origin : origin + len(actual), design.layout.k :]
        path = Process(design.layout, coef, intercept).ahead(
            design.values[:origin], future, len(actual)
        )
        return actual - path

    def read(sample: Sample, fits: Fits) -> Floats:
        blend = fits.blend(choice.weights[chosen])
        coef = driver.family.scaled_coef(design, blend.deviation[0])
        return errors_of(sample, blend.intercept[0], coef)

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
        found = [errors_of(sample, final.scaled.intercept, final.scaled.coef) for sample in samples]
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
