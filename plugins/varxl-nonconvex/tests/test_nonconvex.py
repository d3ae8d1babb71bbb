import numpy as np
import pytest

import varxl
from varxl.solvers import Problem


@pytest.mark.parametrize("name", ["mcp", "scad"])
def test_found_by_entry_point_and_conforms(name):
    assert varxl.list_penalties()[name] == "varxl-nonconvex"
    varxl.testing.check_penalty(name)


@pytest.mark.parametrize(("name", "theirs"), [("mcp", "MCPenalty"), ("scad", "SCAD")])
def test_agrees_with_skglm(name, theirs):
    skglm = pytest.importorskip("skglm")
    rng, n, lam = np.random.default_rng(0), 400, 60.0
    design = rng.standard_normal((n, 12))
    design /= np.sqrt((design**2).mean(axis=0))
    response = design @ np.linspace(-0.9, 0.9, 12) + rng.standard_normal(n)
    penalty = varxl.get_penalty(name)
    assert np.linalg.eigvalsh(design.T @ design / n)[0] > 1 / (penalty.gamma - 1)  # one minimum

    coef = np.zeros((1, 12))
    solver = penalty.solver(varxl.Grouping.elementwise(np.ones((1, 12))))
    solver.solve(Problem(design, response[:, None]), lam, coef, 1e-10, 1000)
    reference = skglm.GeneralizedLinearEstimator(
        skglm.datafits.Quadratic(),
        getattr(skglm.penalties, theirs)(lam / n, penalty.gamma),
        skglm.solvers.AndersonCD(tol=1e-12, fit_intercept=False),
    ).fit(design, response)
    np.testing.assert_allclose(coef[0], reference.coef_, atol=1e-8)
    size = np.abs(coef[0]) * n / lam
    assert {0, 1, 2} == set(np.sign(size) + (size > penalty.gamma))  # zero, shrunk and free


def test_backtests_in_worker_processes():
    data = varxl.simulate.scenario(1, seed=0)
    models = {name: varxl.VARXL(4, penalty=name) for name in ("mcp", "scad")}
    here, there = (varxl.compare(models, data.y, data.x, level=None, n_jobs=n) for n in (1, 2))
    assert (here.table["relative_msfe"] < 1).all()
    assert all(test.converged for test in there.backtests.values())
    np.testing.assert_allclose(there.table["msfe"], here.table["msfe"])


def test_takes_the_drivers_options():
    data = varxl.simulate.scenario(4, seed=0)
    model = varxl.VARXL(4, penalty="mcp", lam=9, force_zero=["y1"], unpenalized=["x2"], window=60)
    coef = model.fit(data.y, data.x).coef
    assert not coef.filter(like="y1").any(axis=None)
    assert coef.filter(like="x2").all(axis=None)


def test_gamma_is_checked():
    with pytest.raises(ValueError, match="above 2"):
        varxl.get_penalty("scad", gamma=2)
