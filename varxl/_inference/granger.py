"""Granger causality among many series."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from varxl._common import (
    DataWarning,
    Floats,
    Integers,
    check_count,
    check_flag,
    check_number,
    listing,
    suggestion,
    warn,
)
from varxl._data.dataset import Dataset, Table, make_dataset
from varxl._driver.blas import blas_threads
from varxl._driver.threads import progress
from varxl._inference import exclusion
from varxl._inference.design import MOST_EXTRA_LAGS, GrangerDesign, integration_orders, make_design
from varxl._memory import check_memory
from varxl._results.edges import edge_table

_SPARE_ROWS = 10


@dataclass(frozen=True, eq=False)
class Granger:
    """The result of `granger`.

    Attributes
    ----------
    pvalues, statistics : DataFrame of shape (k, k + m)
        A row for each effect and a column for each cause; or for each block. The statistics are F
        ratios. Both are NaN on the diagonal, and where nothing could be tested. Blocks whose pairs
        were combined have a p-value alone.
    extra_lags : Series of length k + m
        The lags beyond `p` that each series got, untested, because it may have unit roots.
    selected : bool
        Whether lassos picked the controls.
    robust : bool
        Whether the tests allowed for changing volatility.
    """

    pvalues: pd.DataFrame
    statistics: pd.DataFrame
    extra_lags: "pd.Series[int]"
    selected: bool
    robust: bool = True

    @property
    def qvalues(self) -> pd.DataFrame:
        """The least false discovery rate at which each link is kept, by Benjamini and Hochberg."""
        from scipy.stats import false_discovery_control  # slow to import

        values = self.pvalues.to_numpy(copy=True)
        if (tested := ~np.isnan(values)).any():
            values[tested] = false_discovery_control(values[tested])
        return pd.DataFrame(values, self.pvalues.index, self.pvalues.columns)

    def edges(self, fdr: float = 0.05) -> pd.DataFrame:
        """The network at a false discovery rate, strongest link first.

        Parameters
        ----------
        fdr : float
            The expected share of false links among those kept.

        Returns
        -------
        DataFrame
            With `source`, `target`, `pvalue` and `qvalue`, for `networkx.from_pandas_edgelist`.
        """
        qvalues = self.qvalues
        kept = qvalues <= check_number("fdr", fdr, 0, 1)
        table = edge_table(kept, pvalue=self.pvalues, qvalue=qvalues)
        return table.sort_values("pvalue", kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        tests, links = self.pvalues.count().sum(), len(self.edges())
        head = f"<Granger: {links} links of {tests} at a false discovery rate of 5%; see edges()>"
        if not (changes := departures(self)):
            return f"{head}\nThese are the textbook F tests."
        advice = "For the textbook F tests, pass robust=False, extra_lags=0 and select=False."
        return "\n".join([head, *(f"{each[0].upper()}{each[1:]}." for each in changes), advice])


def departures(result: Granger) -> list[str]:
    """In words, what the tests did that the textbook's do not."""
    levels = result.extra_lags.index[result.extra_lags > 0]
    texts = {
        f"these series may have unit roots, and got untested extra lags: {listing(levels)}": len(
            levels
        ),
        "volatile dates were downweighted, and the covariance is White's": result.robust,
        "lassos picked the controls": result.selected,
    }
    return [text for text, applies in texts.items() if applies]


def granger(
    y: Table,
    x: "Table | None" = None,
    p: int = 4,
    *,
    blocks: "Mapping[Any, Any] | pd.Series[Any] | None" = None,
    robust: bool = True,
    extra_lags: int | None = None,
    select: bool | None = None,
) -> Granger:
    """Test whether each series' past helps to predict each other one, given the past of all.

    Where predictors are many, lassos pick the controls: a post-double-selection test, after Hecq,
    Margaritella and Smeekes. It needs each series to depend strongly on only a few others.

    Parameters
    ----------
    y : table of shape (T, k)
    x : table of shape (T, m), optional
        Series that are tested only as causes.
    p : int
        Lags.
    blocks : mapping or Series, optional
        From each series to its block, or from each block to a list of its series. The tests are
        then between blocks. Series that are left out serve only as controls.
    robust : bool
        Allow for changing volatility, and downweight dates when the whole panel was volatile.
    extra_lags : {0, 1, 2}, optional
        Untested lags, which keep the test valid for series in levels (Toda and Yamamoto). By
        default a series gets one for each unit root that is not clearly rejected.
    select : bool, optional
        Whether to pick controls. By default, if there are fewer than four rows for each predictor.

    Returns
    -------
    Granger

    References
    ----------
    Hecq, Margaritella and Smeekes (2023), Granger causality testing in high-dimensional VARs: A
    post-double-selection procedure. Journal of Financial Econometrics 21(3).

    Toda and Yamamoto (1995), Statistical inference in vector autoregressions with possibly
    integrated processes. Journal of Econometrics 66(1–2).
    """
    if isinstance(x, int):
        raise TypeError(f"the second argument is x; for the lags, write p={x}")
    check_count("p", p, 1)
    check_flag("robust", robust)
    if select is not None:
        check_flag("select", select)
    if extra_lags is not None and check_count("extra_lags", extra_lags) > MOST_EXTRA_LAGS:
        raise ValueError(f"extra_lags must be at most {MOST_EXTRA_LAGS}, not {extra_lags}")
    data = make_dataset(y, x)
    names, k = pd.Index([*data.y_names, *data.x_names], tupleize_cols=False), len(data.y_names)
    members = None if blocks is None else _members(blocks, data)
    _check_size(data, p)

    with blas_threads(1):
        values = data.values / data.deviations(len(data))
        orders = np.full(len(names), extra_lags or 0)
        if extra_lags is None:
            orders = integration_orders(values, p)
        design = make_design(values, k, p, orders, weighted=robust)
        n, d = design.predictors.shape
        if select is False and n < d + 2:
            raise ValueError(
                f"{d} predictors need more than {n} rows without selection; leave select out"
            )
        select = 4 * d > n if select is None else bool(select)
        controls, notes = exclusion.all_controls(design), list[Warning]()
        if select:
            controls, notes = exclusion.select_controls(design)
        found = _pairs(design, controls, robust)
        untested = np.isnan(found[1]).sum(axis=0) > (np.arange(len(names)) < k)
        effects, causes = names[:k], names
        if members is not None:
            causes = pd.Index(list(members), tupleize_cols=False)
            effects = causes[[bool((each < k).any()) for each in members.values()]]
            found = _blocks(design, controls, robust, list(members.values()), found[1])
    if untested.any():
        notes.append(
            DataWarning(
                f"some tests of {listing(names[untested])} are NaN: a cause or an effect is "
                "constant, or the other series repeat it exactly. Drop any duplicate"
            )
        )
    warn([*data.notes, *notes])
    statistics, pvalues = (
        pd.DataFrame(each, effects.rename("effect"), causes.rename("cause")) for each in found
    )
    return Granger(
        pvalues, statistics, pd.Series(orders, names, name="extra_lags"), select, bool(robust)
    )


def _check_size(data: Dataset, p: int) -> None:
    rows, width = data.values.shape
    if width < 2:
        raise ValueError("a Granger test needs at least two series")
    # Selection may take half the rows; the two series' own lags and some to spare fill the rest.
    if rows < (needed := 5 * (p + MOST_EXTRA_LAGS) + _SPARE_ROWS):
        raise ValueError(f"tests with p={p} need {needed} rows, and y has {rows}; use fewer lags")
    d = width * (p + MOST_EXTRA_LAGS)
    check_memory(8 * d * (6 * rows + 5 * d), "Use fewer series or lags.")


def _pairs(design: GrangerDesign, controls: exclusion.Controls, robust: bool) -> Floats:
    """Statistics and p-values, of shape (2, k, k + m)."""
    k, width = len(controls.of_effect), len(controls.of_cause)
    found = np.empty((2, k, width))
    with progress(width, "testing") as advance:
        for cause in range(width):
            found[:, :, cause] = exclusion.pair_tests(design, controls, cause, robust)
            advance()
    found[:, range(k), range(k)] = np.nan
    return found


def _blocks(
    design: GrangerDesign,
    controls: exclusion.Controls,
    robust: bool,
    blocks: list[Integers],
    pairs: Floats,
) -> Floats:
    """One joint test where the rows bear it; elsewhere Simes' combination of the pairs' tests."""
    k = len(pairs)
    rows = [(i, block[block < k]) for i, block in enumerate(blocks) if (block < k).any()]
    found = np.full((2, len(rows), len(blocks)), np.nan)
    for row, (own, effects) in enumerate(rows):
        for column, causes in enumerate(blocks):
            each = np.sort(pairs[np.ix_(effects, causes)], axis=None)
            if column == own or not len(each := each[~np.isnan(each)]):
                continue
            joint = exclusion.joint_test(design, controls, causes, effects, robust)
            simes = (each * len(each) / np.arange(1, len(each) + 1)).min()
            found[:, row, column] = (np.nan, simes) if joint is None else joint
    return found


def _members(blocks: Any, data: Dataset) -> dict[Any, Integers]:
    """Each block's series, by position."""
    if not isinstance(blocks, Mapping | pd.Series):
        raise TypeError("blocks must map each series to a block, or each block to a list of series")
    position = {name: column for column, name in enumerate(data.names)}
    members, seen = dict[Any, list[int]](), set[str]()
    for key, value in blocks.items():
        is_list = is_list_like(value) and not (isinstance(value, tuple) and str(key) in position)
        block, series = (key, value) if is_list else (value, [key])
        for name in map(str, series):
            if name not in position:
                raise ValueError(
                    f"blocks names {name!r}, which is not a series.{suggestion(name, position)}"
                )
            if name in seen or block is None or block != block:
                raise ValueError(f"{name!r} must be in one block, or be left out of blocks")
            seen.add(name)
            members.setdefault(block, []).append(position[name])
    if len(members) < 2 or min(map(min, members.values())) >= len(data.y_names):
        raise ValueError("blocks must make at least two blocks, and one must hold a series of y")
    return {block: np.array(columns) for block, columns in members.items()}
