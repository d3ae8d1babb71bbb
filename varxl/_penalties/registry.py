"""Penalties by name. Plugins are loaded once, when a name that is not built in is wanted."""

import inspect
from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from varxl._common import PluginWarning, listing, suggestion, warn
from varxl._penalties import builtin, hooks
from varxl._penalties.penalty import Penalty

_Classes = Mapping[str, type[Penalty]]


def list_penalties() -> dict[str, str]:
    """Return each registered penalty's name, and the distribution that provides it.

    Returns
    -------
    dict of str to str
        The built-in penalties come first, with the provider ``"varxl"``. A name that several
        plugins claim lists them all.
    """
    plugins = {name: ", ".join(providers) for name, providers in sorted(_from_plugins().items())}
    return dict.fromkeys(_built_in(), "varxl") | plugins


def get_penalty(name: str, /, **parameters: Any) -> Penalty:
    """Make a registered penalty.

    Parameters
    ----------
    name : str
        One of `list_penalties()`.
    **parameters
        The penalty's own, such as ``alpha=0.3``. For the built-in penalties, a sequence means
        that validation chooses among its values.

    Returns
    -------
    Penalty
    """
    penalty = penalty_class(name)
    signature = inspect.signature(penalty)
    try:
        signature.bind(**parameters)
    except TypeError as error:
        raise TypeError(
            f"penalty {name!r}: {error}. It takes {listing(signature.parameters) or 'none'}"
            f"; set parameters with varxl.get_penalty({name!r}, ...)"
        ) from None
    return penalty(**parameters)


def penalty_class(name: str) -> type[Penalty]:
    """The class registered under `name`."""
    if not isinstance(name, str):
        raise TypeError(f"a penalty is a name or an instance of varxl.Penalty, not {name!r}")
    if name in _built_in():
        return _built_in()[name]
    providers = _from_plugins().get(name, {})
    if len(providers) > 1:
        raise ValueError(
            f"more than one plugin provides the penalty {name!r}: {listing(providers)}. "
            "Uninstall one, or import the class and pass an instance"
        )
    if not providers:
        known = list_penalties()
        raise ValueError(
            f"there is no penalty named {name!r}.{suggestion(name, known)} "
            f"The names are {listing(known, most=40)}"
        )
    return next(iter(providers.values()))


@cache
def _built_in() -> _Classes:
    return _ask(builtin)


@cache
def _from_plugins() -> dict[str, dict[str, type[Penalty]]]:
    """Name, then provider, to class."""
    found: dict[str, dict[str, type[Penalty]]] = {}
    notes = []
    for entry in entry_points(group="varxl"):
        provider = entry.dist.name if entry.dist else entry.name
        plugin = f"the plugin {entry.name!r} of {provider}"
        try:
            offered = _ask(entry.load())
        except (Exception, SystemExit) as error:  # whatever a plugin does, the others must load
            notes.append(PluginWarning(f"{plugin} was skipped: {type(error).__name__}: {error}"))
            continue
        for name, penalty in offered.items():
            if name in _built_in():
                notes.append(PluginWarning(f"{plugin} cannot replace varxl's own {name!r}"))
                continue
            providers = found.setdefault(name, {})
            if penalty not in providers.values():
                providers[f"{provider} ({entry.name})" if provider in providers else provider] = (
                    penalty
                )
    warn(notes)
    return found


def _ask(plugin: object) -> _Classes:
    # A manager of its own pins any fault on this plugin.
    manager = pluggy.PluginManager("varxl")
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    answers = manager.hook.varxl_penalties()
    if not answers:
        raise TypeError("it has no varxl_penalties() that is marked @varxl.hookimpl and answers")
    classes = {name: penalty for answer in answers for name, penalty in dict(answer).items()}
    for name, penalty in classes.items():
        if not (
            isinstance(name, str) and inspect.isclass(penalty) and issubclass(penalty, Penalty)
        ):
            raise TypeError(f"{name!r} must be a name for a subclass of varxl.Penalty")
    return classes
