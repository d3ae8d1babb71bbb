"""The registry, with plugins laid out as installed distributions, and the conformance check."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest

import varxl
from varxl._penalties import registry
from varxl.testing import check_penalty

PLUGIN = """
from dataclasses import dataclass
import varxl

@dataclass(frozen=True)
class ByPredictor(varxl.Penalty):
    def grouping(self, layout):
        return varxl.Grouping.from_labels(layout.source)

@varxl.hookimpl
def varxl_penalties():
    return {"by_predictor": ByPredictor}
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    names = []

    def write(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[varxl]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        names.append(name)

    registry._from_plugins.cache_clear()
    yield write
    registry._from_plugins.cache_clear()
    for name in names:
        sys.modules.pop(name, None)


def test_a_plugin_loads_only_when_needed(install, y, x):
    install("good", PLUGIN)
    varxl.VARXL(2, penalty="lag")
    assert "good" not in sys.modules
    assert varxl.list_penalties()["by_predictor"] == "good"
    check_penalty("by_predictor")
    active = varxl.VARXL(2, penalty="by_predictor", lam=18).fit(y, x).lag_orders
    assert set(active.mean()) == {0, 2}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_module", "no_such_module"),
        ("raise SystemExit(3)", "SystemExit"),
        (PLUGIN.replace("def varxl_penalties", "def varxl_penalty"), "varxl_penalty"),
        (PLUGIN.replace("@varxl.hookimpl", ""), "hookimpl"),
        (PLUGIN.replace(": ByPredictor}", ": 3}"), "subclass"),
        (PLUGIN.replace('"by_predictor"', '"lag"'), "cannot replace"),
    ],
)
def test_a_faulty_plugin_warns_and_all_else_works(source, cause, install):
    install("faulty", source)
    install("good", PLUGIN)
    with pytest.warns(varxl.PluginWarning, match=f"faulty.*{cause}"):
        providers = varxl.list_penalties()
    assert (providers["by_predictor"], providers["lag"]) == ("good", "varxl")


def test_two_providers_are_named_when_the_name_is_used(install):
    install("first", PLUGIN)
    install("second", PLUGIN)
    assert "by_predictor" in varxl.list_penalties()
    with pytest.raises(ValueError, match="(?=.*'first')(?=.*'second')"):
        varxl.VARXL(1, penalty="by_predictor")


def test_unknown_names_and_parameters():
    with pytest.raises(ValueError, match="Did you mean 'own_other'"):
        varxl.VARXL(1, penalty="OwnOther")
    with pytest.raises(TypeError, match="takes 'alpha'"):
        varxl.get_penalty("sparse_lag", alfa=0.1)


@pytest.mark.parametrize("name", [n for n, by in varxl.list_penalties().items() if by == "varxl"])
def test_built_in_penalties_conform(name):
    check_penalty(name)


@dataclass(frozen=True)
class Faulty(varxl.Penalty):
    fault: str

    def grouping(self, layout):
        return varxl.Grouping.from_labels(layout.lag)

    def lambda_max(self, problem, grouping):
        return super().lambda_max(problem, grouping) * {"high": 1.05, "low": 0.95}.get(
            self.fault, 1
        )

    def solver(self, grouping):
        return FaultySolver(super().solver(grouping), self.fault)


@dataclass
class FaultySolver(varxl.solvers.Solver):
    inner: varxl.solvers.Solver
    fault: str

    def solve(self, problem, lam, coef, tol, max_iter):
        if self.fault == "lazy" and coef.any():
            return varxl.solvers.Report(0.0, 0)
        report = self.inner.solve(problem, lam, coef, tol, max_iter)
        coef *= 0.98 if self.fault == "biased" else 1
        problem.cross[0, 0] += self.fault == "writes"
        return report._replace(gap=np.nan) if self.fault == "stuck" else report


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("high", "lambda_max is too large"),
        ("low", "lambda_max is too small"),
        ("biased", "not optimal"),
        ("lazy", "warm start"),
        ("writes", "changed its input"),
        ("stuck", "did not converge"),
    ],
)
def test_the_check_catches(fault, message):
    with pytest.raises(AssertionError, match=message):
        check_penalty(Faulty(fault))


def test_the_check_catches_a_class_that_does_not_pickle():
    class Local(Faulty):
        pass

    check_penalty(Faulty("none"))
    with pytest.raises(AssertionError, match="does not pickle"):
        check_penalty(Local("none"))
