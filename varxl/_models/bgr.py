"""The Bayesian VAR of Bańbura, Giannone and Reichlin."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from varxl._common import Floats, GridWarning, Integers, check_count, check_flag
from varxl._data.dataset import Dataset
from varxl._data.design import Design, Sample
from varxl._data.layout import random_walk
from varxl._data.moments import centre
from varxl._driver.family import Family, Fits
from varxl._driver.selection import Selection
from varxl._driver.selection_rule import SelectionRule
from varxl._driver.threads import count_threads
from varxl._models.jobs import Setup
from varxl._models.regression import Regression, make_layout
from varxl._penalties.parameters import set_choices

# From all but the prior to all but least squares, eight values to a decade.
_GRID = tuple(np.geomspace(1e-3, 10, 33).tolist())
_SUM_PRIOR_SLACK = 10  # τ over the tightness


@dataclass(frozen=True)
class BGR(Regression):
    """A Bayesian VAR on all k + m series, with a Minnesota and a sum-of-coefficients prior.

    The estimate is least squares on the data and both sets of dummy observations, with τ = 10λ
    and a flat prior on the intercept. σ comes from each series' own AR(p), and μ is its mean, over
    the rows known at the origin. Only the k modelled equations are solved and validated.

    Parameters
    ----------
    p : int
        Lags of all the series.
    delta : {0, 1}
        The prior mean of each own first lag: white noise or a random walk. At 0 the second set of
        dummy observations vanishes.
    lam : float or sequence of float, optional
        The tightness; smaller shrinks more. By default validation chooses from 0.001 to 10.
    standardize : bool
        Whether the validation loss is on the standardised scale. The prior is scale-free.
    selection : Selection
        How validation chooses. Its grid options do not apply.
    n_jobs : int

    References
    ----------
    Bańbura, Giannone and Reichlin (2010), Large Bayesian vector auto regressions. Journal of
    Applied Econometrics 25(1).
    """

    p: int
    _: KW_ONLY
    delta: int = 0
    lam: float | Sequence[float] | None = None
    standardize: bool = True
    selection: Selection = Selection()  # noqa: RUF009, it is frozen
    n_jobs: int | None = 1

    def __post_init__(self) -> None:
        check_count("p", self.p, 1)
        if self.delta not in (0, 1):
            raise ValueError(
                f"delta must be 0 (white noise) or 1 (random walk), not {self.delta!r}"
            )
        check_flag("standardize", self.standardize)
        count_threads(self.n_jobs)
        if not isinstance(self.selection, Selection):
            raise TypeError(f"selection must be a varxl.Selection, not {self.selection!r}")
        if self.lam is not None:
            set_choices(self, "lam", positive=True)

    @property
    def _tightness(self) -> Floats:
        return np.unique(np.asarray(_GRID if self.lam is None else self.lam, dtype=np.float64))

    def _setup(self, data: Dataset) -> Setup:
        layout = make_layout(data, self.p, self.p)
        size = len(self._tightness)
        return Setup(
            layout,
            self._family,
            size,
            1,
            self.standardize,
            SelectionRule(self.selection),
            n_jobs=self.n_jobs,
        )

    def _family(self, design: Design, t2: int) -> Family:
        return _Posteriors(design, self._tightness, self.delta)


class _Posteriors(Family):
    def __init__(self, design: Design, tightness: Floats, delta: int) -> None:
        self._tightness, self._delta = tightness, delta
        if delta:
            self.target = random_walk(design.layout, np.ones(design.layout.k, dtype=bool))

    @property
    def candidates(self) -> pd.DataFrame:
        return pd.DataFrame({"lam": self._tightness})

    def review(self, chosen: Integers) -> list[Warning]:
        last = len(self._tightness) - 1
        if last in chosen or (0 in chosen and self._tightness[0] > _GRID[0]):
            return [GridWarning("validation chose an end of BGR's grid; give a wider one as lam")]
        return []

    def fits(self, design: Design, samples: Sequence[Sample], chosen: Integers) -> Iterator[Fits]:
        # Both priors are centred on the target and scale with 1/λ. So, once their precision is
        # whitened, this is one ridge regression, and one decomposition serves every tightness.
        layout = design.layout
        by_series = np.argsort(layout.source[0], kind="stable").reshape(-1, layout.p)
        for sample in samples:
            predictors, targets = design.predictors[sample.rows], design.targets[sample.rows]
            if self._delta:
                targets = targets - predictors[:, : layout.k]
            predictors, predictor_mean = centre(predictors)
            targets, target_mean = centre(targets)
            root = self._prior_root(design.values[: sample.origin], layout.p)
            whitened = (predictors[:, by_series].transpose(1, 0, 2) @ root).transpose(1, 0, 2)
            left, singular, right = np.linalg.svd(
                whitened.reshape(len(predictors), -1), full_matrices=False
            )
            directions = np.empty_like(right)
            back = right.reshape(len(right), -1, layout.p).transpose(1, 0, 2) @ root.transpose(
                0, 2, 1
            )
            directions[:, by_series] = back.transpose(1, 0, 2)
            gain = singular / (singular**2 + self._tightness[chosen, None] ** -2)
            deviation = (gain[:, None] * (targets.T @ left)) @ directions
            yield Fits.exact(target_mean - deviation @ predictor_mean, deviation)

    def _prior_root(self, known: Floats, p: int) -> Floats:
        """For each series, a (p, p) root of its lags' prior covariance at λ = 1."""
        sigma = _ar_deviations(known, p)
        lags = np.arange(1.0, p + 1)
        # The precision is σ² J (I + u uᵀ) J, whose middle factor has a root in closed form.
        u = (self._delta * known.mean(axis=0) / (_SUM_PRIOR_SLACK * sigma))[:, None] / lags
        length = np.sqrt(1 + (u**2).sum(axis=1))
        shrink = u[:, :, None] * u[:, None] / (length * (length + 1))[:, None, None]
        root: Floats = (np.eye(p) - shrink) / (sigma[:, None] * lags)[:, :, None]
        return root


def _ar_deviations(known: Floats, p: int) -> Floats:
    """The residual standard deviation of each series' own AR(p), or a shorter one if need be."""
    order = min(p, (len(known) - 2) // 3)
    windows = np.lib.stride_tricks.sliding_window_view(known, order + 1, axis=0)
    windows = (windows - windows.mean(axis=0)).transpose(1, 0, 2)
    residual = np.abs(np.asarray(np.linalg.qr(windows, mode="r"))[:, -1, -1])
    sigma = residual / np.sqrt(windows.shape[1] - order - 1)
    # A trend or a constant is its own exact AR, and would get a prior of infinite variance.
    spread = centre(known)[0].std(axis=0)
    return np.where(spread > 0, np.maximum(sigma, 1e-6 * spread), 1.0)
