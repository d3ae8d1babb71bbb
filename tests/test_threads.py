import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import varxl
from varxl._driver import blas
from varxl._driver.threads import map_blocks

MODEL = varxl.VARXL(1, lam=1)
OURS = [
    each.filepath
    for group in blas._libraries()
    for each in group
    if getattr(each, "threading_layer", None) != "disabled"
]


def counts():
    """Of NumPy's and SciPy's BLAS; other packages bring their own."""
    found = [each for each in threadpool_info() if each["user_api"] == "blas"]
    return {each["num_threads"] for each in found if each["filepath"] in OURS}


@pytest.fixture
def two_threads():
    """Two BLAS threads, under a limit that no thread owns."""
    libraries = [each for group in blas._libraries() for each in group]
    before = [each.num_threads for each in libraries]
    blas._set(libraries, [2] * len(libraries))
    yield
    blas._set(libraries, before)


def test_the_last_to_leave_restores_what_the_first_found(two_threads):
    entered, may_leave = threading.Event(), threading.Event()

    def second():
        with blas.blas_threads(1):
            entered.set()
            may_leave.wait(10)

    with ThreadPoolExecutor(1) as pool:
        with blas.blas_threads(1):
            done = pool.submit(second)
            entered.wait(10)
        assert counts() == {1}
        may_leave.set()
        done.result()
    assert counts() == {2}


def test_a_fit_leaves_other_threads_free_to_set_limits(two_threads, y):
    MODEL.fit(y)

    def under(limit):
        with limit(1):
            return counts()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(under, threadpool_limits).result() == {1}
        assert pool.submit(under, blas.blas_threads).result() == {1}
    assert counts() == {2}


def test_a_users_own_limit_outlasts_a_fit(two_threads, y):
    with threadpool_limits(1):
        MODEL.fit(y)
        assert counts() == {1}
    assert counts() == {2}


def test_a_limit_that_is_each_threads_own_reaches_every_worker(monkeypatch):
    class LikeMKL(threading.local):
        num_threads = 8

        def set_num_threads(self, count):
            self.num_threads = count

    library = LikeMKL()
    monkeypatch.setattr(blas, "_libraries", lambda: ([], [library]))
    assert map_blocks(lambda _: library.num_threads, range(4), 2) == [1] * 4
    assert map_blocks(lambda _: library.num_threads, range(1), 2) == [2]
    assert library.num_threads == 8


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_every_job_runs_under_joblibs_other_backends(backend, two_threads, y):
    def jobs():
        models = {"a": MODEL, "b": varxl.VARXL(2, lam=1), "c": varxl.SampleMean()}
        return [
            varxl.simulate.study(models, 1, 2).runs,
            varxl.compare(models, y, level=None).table,
            MODEL.forecast(y, steps=2),
            MODEL.fit(y).impulse_responses(1, level=0.9, n_draws=30).upper,
        ]

    with joblib.parallel_config(backend, n_jobs=2):
        found = jobs()
    assert counts() == {2}
    assert all(ours.equals(plain) for ours, plain in zip(found, jobs(), strict=True))
