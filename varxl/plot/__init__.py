"""Plots, with matplotlib from the `plot` extra. Each takes and returns axes.

Names are drawn as plain text, so a dollar sign is never read as mathematics.
"""

from varxl.plot._analyses import (
    connectedness,
    diagnostics,
    granger,
    historical_decomposition,
    responses,
)
from varxl.plot._components import components
from varxl.plot._fits import coefficients, comparison, validation
from varxl.plot._forecasts import forecast

__all__ = [
    "coefficients",
    "comparison",
    "components",
    "connectedness",
    "diagnostics",
    "forecast",
    "granger",
    "historical_decomposition",
    "responses",
    "validation",
]
