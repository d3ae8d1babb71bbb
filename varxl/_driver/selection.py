"""The options for choosing λ."""

from collections.abc import Callable
from dataclasses import dataclass

from varxl._common import Floats, check_choice, check_count, check_flag, check_number

_LARGEST_GRID = 10_000


@dataclass(frozen=True, kw_only=True)
class Selection:
    """How λ is chosen.

    Parameters
    ----------
    grid_size : int
        The number of values, at most 10,000. A grid of one holds λ_max / `grid_depth`.
    grid_depth : float
        The grid runs from λ_max down to λ_max / `grid_depth`.
    spacing : {"log", "linear"}
    scheme : {"rolling", "leave_one_out"}
        Rolling validation forecasts from each origin with the rows before it. Leave-one-out
        predicts each row from all the others, and is for very short samples.
    start : int, optional
        The first rolling origin, as a number of rows. `backtest`'s `t1` overrides it.
    every : int
        Validate at every n-th origin.
    loss : {"squared", "absolute", "huber"} or callable
        A function takes an array of errors on the scale of the fit, and returns the loss of each.
    huber_delta : float
        Where the Huber loss turns from e²/2 to linear.
    rule : {"best", "one_se"}
        "one_se" takes the largest λ whose loss is within one standard error of the least.
    per_series : bool
        Choose a λ for each equation. No group may span equations.
    reselect : bool
        In a backtest, choose again at each origin, from all the errors known by then.
    """

    grid_size: int = 10
    grid_depth: float = 25.0
    spacing: str = "log"
    scheme: str = "rolling"
    start: int | None = None
    every: int = 1
    loss: str | Callable[[Floats], Floats] = "squared"
    huber_delta: float = 2.5
    rule: str = "best"
    per_series: bool = False
    reselect: bool = False

    def __post_init__(self) -> None:
        if check_count("grid_size", self.grid_size, 1) > _LARGEST_GRID:
            raise ValueError(f"grid_size must be at most {_LARGEST_GRID:,}, not {self.grid_size}")
        check_number("grid_depth", self.grid_depth, 1, strict=True)
        check_choice("spacing", self.spacing, ["log", "linear"])
        check_choice("scheme", self.scheme, ["rolling", "leave_one_out"])
        check_count("every", self.every, 1)
        if not callable(self.loss):
            check_choice("loss", self.loss, ["squared", "absolute", "huber"])
        check_number("huber_delta", self.huber_delta, strict=True)
        check_choice("rule", self.rule, ["best", "one_se"])
        check_flag("per_series", self.per_series)
        check_flag("reselect", self.reselect)
        if self.start is not None:
            check_count("start", self.start, 1)
        if self.scheme != "rolling" and (self.reselect or self.start is not None):
            raise ValueError(
                "leave_one_out has no origins, so start and reselect mean nothing with it; "
                "use scheme='rolling'"
            )
