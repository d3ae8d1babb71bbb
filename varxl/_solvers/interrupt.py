"""Stopping compiled loops: Ctrl-C on the main thread, a shared flag on the others."""

import threading
from concurrent.futures import CancelledError

_state = threading.local()


def stop_when(flag: threading.Event) -> None:
    """Make this thread's kernels give up once `flag` is set."""
    _state.flag = flag


def check_interrupt() -> None:
    """Raise if this thread should stop. Entering any Python function also delivers Ctrl-C."""
    flag = getattr(_state, "flag", None)
    if flag is not None and flag.is_set():
        raise CancelledError
