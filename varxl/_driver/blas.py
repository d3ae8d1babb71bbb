"""Hold BLAS to a number of threads for a while, whichever threads of ours come and go."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Limit:
    """The first caller sets a limit, and the last puts back what the first found."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0
        self._before: list[int] = []

    @contextmanager
    def held(self, libraries: list[Any], threads: int) -> Iterator[None]:
        with self._lock:
            if not self._callers:
                self._before = [library.num_threads for library in libraries]
                _set(libraries, [threads] * len(libraries))
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    _set(libraries, self._before)


class _ThreadLimit(_Limit, threading.local):
    """The same, for each thread apart."""


_shared, _own = _Limit(), _ThreadLimit()


@contextmanager
def blas_threads(threads: int) -> Iterator[None]:
    """The outermost call wins: in the process or in the thread, as the library's limit reaches."""
    shared, own = _libraries()
    with _shared.held(shared, threads), _own.held(own, threads):
        yield


def _set(libraries: list[Any], counts: list[int]) -> None:
    # A thread that limits OpenBLAS owns that limit, and threadpoolctl ignores all other threads,
    # until the owner leaves a context. So leave one, which itself limits nothing.
    if libraries:
        with _controller().select(user_api=[]).limit(limits=None):
            for library, count in zip(libraries, counts, strict=True):
                library.set_num_threads(count)


@cache
def _controller() -> Any:
    importlib.import_module("scipy.linalg")  # a controller sees only what is loaded
    return ThreadpoolController()


@cache
def _libraries() -> tuple[list[Any], list[Any]]:
    """Those whose limit is the process's, and those whose limit is each thread's."""
    found = _controller().select(user_api="blas").lib_controllers
    own = [
        each
        for each in found
        if each.internal_api == "mkl"
        or (each.internal_api == "openblas" and each.threading_layer == "openmp")
    ]
    return [each for each in found if each not in own], own
