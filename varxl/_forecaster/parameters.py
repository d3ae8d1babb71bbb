"""Everything that is learnt about the series of one calendar."""

from dataclasses import dataclass

from varxl._common import Booleans
from varxl._data.holidays import Holidays
from varxl._forecaster.stages.calibration import Calibration
from varxl._forecaster.stages.closures import Closures
from varxl._forecaster.stages.ensemble import Ensemble
from varxl._forecaster.stages.intermittent import IntermittentDemand
from varxl._forecaster.stages.reconciliation.sums import Sums
from varxl._forecaster.stages.regression.regression import Regression
from varxl._forecaster.stages.transform import Transform
from varxl._forecaster.time_scales import TimeScales


@dataclass(frozen=True, eq=False)
class Parameters:
    """A value for each stage. With data, they make a forecast."""

    time_scales: TimeScales
    holidays: Holidays | None
    running: Booleans | None  # which series are running totals
    closures: Closures | None
    transform: Transform
    regression: Regression
    ensemble: Ensemble
    calibration: Calibration
    watched: int  # of the first series, whose level shifts and stops are read from the data
    intermittent: IntermittentDemand | None
    sums: Sums | None
    filled_rows: int  # see `rows_to_fill`
