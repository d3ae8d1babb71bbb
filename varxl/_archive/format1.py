"""Format 1, as the way from its records to those of format 2.

The records of a `Fit`, and of tables and calendars, are the same in both.
"""

from typing import Any

_RECORDS = {
    "ragged table": "panel",
    "rhythm": "time scales",
    "scale": "transform",
    "effects": "distributed lags",
    "view": "detrending",
    "member": "iterated member",
    "cycle": "seasonal volatility",
}
_FIELDS = {
    ("rhythm", "memory"): "window",
    ("member", "view"): "detrending",
    ("cycle", "memory"): "ar_coef",
    ("forecaster", "panels"): "blocks",
}
# What format 2 adds, at the values that leave a forecast as it was.
_ADDED: dict[str, dict[str, Any]] = {
    "time scales": {"day": 0, "clock": 0, "week": 0, "cycles": []},
    "transform": {"gap": None, "bounds": None},
    "regression": {
        "x_limits": None,
        "terms": None,
        "recurring": [],
        "annual": None,
        "episodes": None,
    },
    "ensemble": {"start": 0, "direct": None, "direct_weight": None},
    "calibration": {"shape": None, "level_effect": None, "precision": None},
    "parameters": {
        "holidays": None,
        "running": None,
        "closures": None,
        "watched": 0,
        "intermittent": None,
        "sums": None,
        "filled_rows": 0,
    },
    "forecaster": {"hierarchy": []},
}


def upgraded(tree: Any) -> Any:
    """The same JSON tree in format 2."""
    if isinstance(tree, list):
        return [upgraded(item) for item in tree]
    if not isinstance(tree, dict) or "record" not in tree:
        return tree
    name, fields = tree["record"]
    fields = {_FIELDS.get((name, key), key): upgraded(each) for key, each in fields.items()}
    return (
        _parameters(**fields) if name == "engine" else _record(_RECORDS.get(name, name), **fields)
    )


def _parameters(**engine: Any) -> Any:
    """An "engine" held the parts of all the stages side by side."""
    return _record(
        "parameters",
        time_scales=engine["rhythm"],
        transform=engine["scale"],
        regression=_record(
            "regression", distributed_lags=engine["effects"], seasons=engine["seasons"]
        ),
        ensemble=_record(
            "ensemble",
            members=engine["blend"]["record"][1]["members"],
            shares=engine["shares"],
            outlier_rows=engine["wild_rows"],
        ),
        calibration=_record("calibration", bands=engine["bands"], covariance=engine["covariance"]),
    )


def _record(name: str, /, **fields: Any) -> Any:
    return {"record": [name, fields | _ADDED.get(name, {})]}
