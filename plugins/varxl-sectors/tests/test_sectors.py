import os
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import varxl

SECTORS = {"y1": "a", "y2": "a", "y3": "b", "y4": "b", "y5": "c"} | {
    f"x{i}": "a" if i < 3 else "d" for i in range(1, 6)
}


def sectors(**options):
    return varxl.get_penalty("sectors", sectors=SECTORS, **options)


def test_found_by_entry_point():
    assert varxl.list_penalties()["sectors"] == "varxl-sectors"


@pytest.mark.parametrize("options", [{}, {"own_apart": True}, {"own_apart": True, "alpha": 0.3}])
def test_conforms(options):
    varxl.testing.check_penalty(sectors(**options))


def test_norm_by_hand():
    layout = varxl.Layout(("y1", "y2", "y3"), ("x1",), p=1, s=1)
    coef = np.arange(1.0, 13).reshape(3, 4)
    blocks = [[1, 2, 4, 5, 6, 8], [3, 7], [9, 10, 12], [11]]
    apart = [[1, 6], [2, 4, 5, 8], *blocks[1:]]
    for own_apart, groups in [(False, blocks), (True, apart)]:
        norm = sum(np.sqrt(len(group)) * np.linalg.norm(group) for group in groups)
        grouping = sectors(own_apart=own_apart, alpha=0.25).grouping(layout)
        assert grouping.norm(coef) == pytest.approx(0.75 * norm + 0.25 * coef.sum())


@pytest.mark.parametrize("given", [{"y1": "a"}, pd.Series({"y1": "a", "y2": None})])
def test_a_series_without_a_sector_is_named(given):
    model = varxl.VARXL(1, penalty=varxl.get_penalty("sectors", sectors=given))
    with pytest.raises(ValueError, match="no sector is given for 'y2'"):
        model.fit(varxl.simulate.scenario(1, seed=0).y[["y1", "y2"]])


def test_backtest_in_worker_processes():
    data = varxl.simulate.scenario(3, seed=0)
    model = varxl.VARXL(4, penalty=sectors())
    here = varxl.backtest(model, data.y, data.x)
    there = joblib.Parallel(2)(joblib.delayed(varxl.backtest)(model, data.y, data.x) for _ in "ab")
    assert here.relative_msfe < 1
    assert [test.msfe for test in there] == pytest.approx([here.msfe] * 2)


@pytest.mark.skipif("VARXL_DATA" not in os.environ, reason="VARXL_DATA is not set")
def test_stock_watson_blocks_enter_whole():
    folder = Path(os.environ["VARXL_DATA"])
    data = varxl.read_table(folder / "stock_watson.csv")
    sector = pd.read_csv(folder / "stock_watson_sectors.csv", index_col="series")["sector"]
    penalty = varxl.get_penalty("sectors", sectors=sector)
    varxl.testing.check_penalty(penalty)
    fit = varxl.VARXL(4, penalty=penalty).fit(data.iloc[:, :20], data.iloc[:, 20:40])
    active = (fit.coef != 0).stack()
    blocks = [(sector[row], label[:2], sector[label[3:]]) for row, label in active.index]
    assert set(active.groupby(pd.Index(map(str, blocks))).mean()) == {0, 1}
