"""A varxl penalty that groups coefficients by sector."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

import varxl

__all__ = ["Sectors"]


@dataclass(frozen=True)
class Sectors(varxl.Penalty):
    """One group for each lag and each pair of a receiving and a sending sector.

    Parameters
    ----------
    sectors : mapping or Series
        Each series' sector, for y and x alike. It may name more series than a model uses.
    own_apart : bool
        Give each sector's own lags a group apart, at each lag.
    alpha : float
        The share of lasso, from 0 to 1, which makes groups sparse inside.
    """

    sectors: Mapping[str, str] = field(repr=False, hash=False)
    own_apart: bool = False
    alpha: float = 0.0

    def __post_init__(self) -> None:
        if not hasattr(self.sectors, "items") or getattr(self.sectors, "ndim", 1) > 1:
            raise TypeError("sectors must map each series' name to its sector: a dict or a Series")
        if not 0 <= self.alpha <= 1:
            raise ValueError(f"alpha must be between 0 and 1, not {self.alpha}")
        known: dict[str, str] = {}
        for name, sector in self.sectors.items():
            text = str(sector).strip()
            is_missing = text in ("", "None", "nan", "<NA>")
            if not is_missing and known.setdefault(str(name), text) != text:
                raise ValueError(f"series {name!r} is in two sectors; keep one")
        object.__setattr__(self, "sectors", known)

    def grouping(self, layout: varxl.Layout) -> varxl.Grouping:
        if absent := [name for name in layout.names if name not in self.sectors]:
            raise ValueError(
                f"no sector is given for {', '.join(map(repr, absent))}; add to sectors"
            )
        names, sector = np.unique(
            [self.sectors[name] for name in layout.names], return_inverse=True
        )
        labels = (layout.lag * len(names) + sector[layout.row]) * len(names) + sector[layout.source]
        groups = varxl.Grouping.from_labels(2 * labels + layout.is_own * self.own_apart)
        lasso = varxl.Grouping.elementwise(np.ones(layout.shape))
        return (1 - self.alpha) * groups + self.alpha * lasso

    def example_layouts(self) -> Sequence[varxl.Layout]:
        names = tuple(self.sectors)[:: max(len(self.sectors) // 6, 1)]
        return [varxl.Layout(names[:4], names[4:], p=2, s=1)]


@varxl.hookimpl
def varxl_penalties() -> dict[str, type[varxl.Penalty]]:
    return {"sectors": Sectors}
