"""VARX-L: penalised vector autoregression with exogenous series."""

import importlib
import importlib.util
import typing

__version__ = "0.1.0"

if importlib.util.find_spec("varxl._solvers.tree") is None:
    raise ImportError(
        f"Python found varxl's source in {__path__[0]}, where its solvers are not compiled. That "
        "folder hides any copy that you installed. Run Python from another folder, or compile in "
        'place: python -m pip install --editable ".[all]"'
    )

if typing.TYPE_CHECKING:
    from varxl._api import *  # noqa: F403
else:
    # The names load on first use, so that `varxl --help` need not wait for SciPy and pandas.

    def __getattr__(name: str) -> object:
        if name in ("plot", "shocks", "simulate", "solvers", "testing"):
            return importlib.import_module(f"varxl.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = importlib.import_module("varxl._api")
            globals().update({each: getattr(api, each) for each in [*api.__all__, "__all__"]})
        if name not in globals():
            raise AttributeError(f"module 'varxl' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted([*__getattr__("__all__"), "__version__"])
