"""Published structural VARs, against the textbook formulas in a separate implementation."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import studies
from numpy.testing import assert_allclose

import varxl


@pytest.fixture(scope="module")
def folder(data_folder):
    found = Path(os.environ.get("VARXL_STRUCTURAL", data_folder.parent / "structural"))
    if not (found / "uhlig.csv").exists():
        pytest.skip("VARXL_STRUCTURAL does not name the folder of structural data sets")
    return found


def close(found, expected, digits=5):
    assert_allclose(found, expected, rtol=0, atol=0.51 * 10.0**-digits)


def test_gertler_and_karadi(folder):
    svar = studies.gertler_karadi(folder)
    first = svar.first_stage[["rows", "slope", "f", "robust_f", "r_squared"]]
    close(first, [258, 1.15132, 21.54992, 17.50286, 0.07764])
    close(svar.impact.loc["gs1"], 0.24749)
    moves = svar.impulse_responses(48, normalize={"gs1": 1}).estimate
    close(moves.loc[0], [1, -0.16756, 0.14764, 0.57787])
    close(moves.loc[12], [0.33089, -0.15166, -1.50948, 0.09923])
    close(moves.loc[24], [-0.42934, -0.47360, -2.12606, 0.06672])
    close(moves.loc[48], [-0.03686, -0.67109, -0.94780, -0.06302])


def test_oil_supply_by_a_weak_instrument(folder):
    svar = studies.oil_instrument(folder)
    close(svar.first_stage["wald"], 4.39880)
    close(svar.first_stage["f"], 15.967, 3)
    published = pd.read_csv(folder / "kilian_oil_msw_published.csv", index_col=["step", "series"])
    for column, cumulative in (("irf", ()), ("irf_cum", True)):
        moves = svar.impulse_responses(20, normalize={"dprod": 1}, cumulative=cumulative)
        ours = moves.estimate["dprod"]
        assert_allclose(ours, published[column].unstack()[ours.columns], atol=1e-4)


def test_the_recursive_oil_market(folder):
    svar = studies.oil_recursive(folder)
    close(svar.impact, [[18.73996, 0, 0], [0.07353, 4.05875, 0], [-0.44070, 0.47148, 5.94012]])
    price = svar.impulse_responses(12).estimate.xs("rpo", axis=1, level=1)
    close(price.loc[[6, 12]], [[-0.90243, 1.54686, 6.90034], [0.60049, 4.33077, 6.77827]])


def test_long_run_restrictions(folder):
    impact = [
        [-0.007644, -0.28470, 0.07374, -0.21234],
        [0.543663, 0.21658, -0.03379, -0.28652],
        [0.082112, 0.28588, 0.71874, 0.06162],
        [0.129451, 0.05668, -0.01039, 0.24111],
    ]
    close(studies.canada(folder).impact, impact)
    svar = studies.blanchard_quah(folder)
    demand_raises_output = [1, np.sign(svar.impact.iloc[0, 1])]
    close(svar.impact * demand_raises_output, [[0.07460, 0.92961], [0.21982, -0.20822]])
    level = svar.impulse_responses(400, cumulative="y").estimate.xs("y", axis=1, level=1)
    expected = [[0.42081, 1.08231], [0.82800, 0.65065], [0.518601, 0]]
    close(level.loc[[4, 8, 400]] * demand_raises_output, expected)
    shares = 100 * svar.variance_decomposition(40, shock="u", cumulative="y").loc[[1, 4, 8, 12, 40]]
    close(shares.T, [[99.4, 98.9, 82.5, 69.5, 43.3], [47.3, 76.7, 84.0, 83.3, 82.5]], 1)


def test_stock_and_watson(folder):
    shares = 100 * studies.stock_watson(folder).variance_decomposition(12)
    close(shares.loc[12], [82.58, 15.43, 1.99, 21.12, 59.74, 19.14, 15.46, 59.01, 25.53], 2)
    close(shares.loc[1, "ff"], [1.52, 19.94, 78.54], 2)
    y = varxl.read_table(folder / "stock_watson_2001.csv")
    pvalues = varxl.granger(y, p=4, robust=False, extra_lags=0).pvalues.to_numpy()
    expected = [0.00845, 0.65269, 0.29448, 0.00392, 0.00024, 0.00002]
    assert_allclose(pvalues[~np.eye(3, dtype=bool)], expected, atol=2e-3)


@pytest.mark.parametrize("sampling_error", [True, False])
def test_uhlig(folder, sampling_error):
    expected = {  # under the posterior, and at least squares
        (0, "ff"): ([0.089, 0.204, 0.317], [0.094, 0.225, 0.342]),
        (0, "y"): ([-0.002, 0.150, 0.284], [0.012, 0.172, 0.311]),
        (12, "y"): ([-0.025, 0.122, 0.252], [-0.011, 0.137, 0.263]),
        (60, "y"): ([-0.168, 0.025, 0.234], [-0.124, 0.038, 0.186]),
        (12, "pi"): ([-0.223, -0.137, -0.067], [-0.234, -0.145, -0.075]),
        (60, "pi"): ([-0.665, -0.384, -0.152], [-0.574, -0.411, -0.247]),
        (12, "comm"): ([-2.914, -1.786, -0.861], [-2.975, -1.814, -0.945]),
    }
    parts = studies.uhlig(folder, sampling_error=sampling_error)
    for cell, values in expected.items():
        found = [part.loc[cell] for part in parts]
        assert_allclose(found, values[not sampling_error], atol=0.1 if "comm" in cell else 0.02)


def test_the_volcker_shock(folder):
    parts = studies.volcker(folder)
    assert_allclose([part.loc[24, "y"] for part in parts], [-0.195, -0.142, -0.093], atol=0.02)
    assert_allclose([part.loc[0, "ff"] for part in parts], [0.359, 0.389, 0.422], atol=0.02)


def test_ramey_and_zubairy(folder):
    found, steps = studies.ramey_zubairy(folder), [0, 4, 8, 12]
    close(found.estimate["Gov", "Gov"][steps], [1, 1.38, 0.85, 0.45], 2)
    close(found.estimate["Gov", "GDP"][steps], [0.12632, 0.11003, 0.22195, 0.07571])
    close(found.standard_errors["Gov", "GDP"][steps], [0.03863, 0.09112, 0.10653, 0.12539])
