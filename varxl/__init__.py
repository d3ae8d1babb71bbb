"""VARX-L: penalised vector autoregression with exogenous series."""

from varxl._common import ConvergenceWarning, DataWarning, GridWarning, PluginWarning, VarxlWarning
from varxl._data.layout import Layout
from varxl._driver.selection import Selection
from varxl._evaluation.backtest import Backtest, backtest
from varxl._models.baselines import FactorModel, LeastSquaresVARX, RandomWalk, SampleMean
from varxl._models.bgr import BGR
from varxl._models.fit import Fit
from varxl._models.intervals import Interval
from varxl._models.model import Model
from varxl._models.path import Path
from varxl._models.responses import Responses
from varxl._models.varxl import VARXL
from varxl._penalties.grouping import Grouping
from varxl._penalties.hooks import hookimpl
from varxl._penalties.penalty import Penalty
from varxl._penalties.registry import get_penalty, list_penalties
