"""The options that say what a user knows of the series: their bounds and their totals."""

from collections.abc import Sequence
from typing import Any

import click

from varxl._results.quantiles import check_levels


def bounds_of(texts: Sequence[str], names: Sequence[str]) -> dict[str, Any] | None:
    """From such as 0:100, 0: and share=0:100. One with a name overrides one without."""
    found: dict[str, Any] = {}
    for text in sorted(texts, key=lambda text: "=" in text):
        name, _, pair = text.rpartition("=")
        try:
            low, high = (
                float(each) if each.strip() else None
                for each in pair.split(":" if ":" in pair else ",")
            )
        except ValueError:
            raise click.UsageError(
                f"--bounds is {text!r}; write it like 0:100, or 0: for no upper limit, or "
                "share=0:100 for one series"
            ) from None
        found |= dict.fromkeys([name] if name else names, (low, high))
    return found or None


def hierarchy_of(texts: Sequence[str]) -> dict[str, list[str]] | None:
    """From such as all=north+south."""
    found = {}
    for text in texts:
        total, _, parts = (each.strip() for each in text.partition("="))
        if not total or not parts:
            raise click.UsageError(f"--total is {text!r}; write it like all=north+south")
        found[total] = [part.strip() for part in parts.split("+")]
    return found or None


def levels_of(texts: Sequence[str]) -> list[float]:
    """From such as 0.05,0.5,0.95."""
    try:
        return (
            check_levels([float(each) for text in texts for each in text.split(",")])
            if texts
            else []
        )
    except ValueError:
        raise click.UsageError(
            f"--quantiles is {','.join(texts)!r}; give numbers between 0 and 1, like 0.05,0.5,0.95"
        ) from None
