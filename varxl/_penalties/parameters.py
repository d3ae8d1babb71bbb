"""Penalty parameters that are either one number or several to choose from."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any, TypeAlias

from varxl._common import check_number
from varxl._penalties.penalty import Penalty

Choices: TypeAlias = float | Sequence[float]


def set_choices(
    owner: object, name: str, high: float = math.inf, *, positive: bool = False
) -> None:
    """Check a frozen dataclass's field, and store it as a float or a tuple of floats."""
    given = getattr(owner, name)
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = tuple(check_number(name, value, 0, high) for value in (given if several else [given]))
    if not values:
        raise ValueError(f"{name} is empty; give at least one value")
    if positive and min(values) == 0:
        raise ValueError(f"{name} must be above 0")
    object.__setattr__(owner, name, values if several else values[0])


def single(value: Choices) -> float:
    """The number, once validation has chosen it."""
    if isinstance(value, Sequence):
        raise ValueError(
            "this penalty has several values to choose from; use one of its variants()"
        )
    return value


class Tunable(Penalty):
    """A dataclass penalty whose variants are all combinations of its tuple-valued fields."""

    def variants(self) -> Sequence[Penalty]:
        this: Any = self
        values = {field.name: getattr(self, field.name) for field in fields(this)}
        several = {name: value for name, value in values.items() if isinstance(value, tuple)}
        return [
            replace(this, **dict(zip(several, choice, strict=True)))
            for choice in product(*several.values())
        ]
