"""The twelve models of the paper's tables."""

from typing import Any

from varxl._models.baselines import FactorModel, LeastSquaresVARX, RandomWalk, SampleMean
from varxl._models.bgr import BGR
from varxl._models.model import Model
from varxl._models.varxl import VARXL
from varxl._penalties.builtin import PAPER


def standard_models(
    p: int, s: int | None = None, *, standardize: bool = True, random_walk: bool = False
) -> dict[str, Model]:
    """Return the paper's six penalties and six baselines, by name.

    Parameters
    ----------
    p, s : int
        Lags of y and of x. `s` defaults to `p`. BGR and the factor model use `p` for all series.
    standardize : bool
        Passed on to the models that have it.
    random_walk : bool
        Shrink the penalised models and BGR toward a random walk, as suits series in levels.

    Returns
    -------
    dict of str to Model
        The six penalty names, then aic, bic, bgr, factor, mean and random_walk.

    References
    ----------
    Nicholson, Matteson and Bien (2017), VARX-L: Structured regularization for large vector
    autoregressions with exogenous variables. International Journal of Forecasting.
    """
    options: dict[str, Any] = {"s": s, "standardize": standardize}
    options["shrink_to"] = "random_walk" if random_walk else None
    return {
        **{name: VARXL(p, penalty=name, **options) for name in PAPER},
        "aic": LeastSquaresVARX(p, s=s, criterion="aic"),
        "bic": LeastSquaresVARX(p, s=s, criterion="bic"),
        "bgr": BGR(max(p, 1), delta=int(random_walk), standardize=standardize),
        "factor": FactorModel(max(p, 1)),
        "mean": SampleMean(),
        "random_walk": RandomWalk(),
    }
