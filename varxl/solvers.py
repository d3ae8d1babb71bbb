"""What a penalty's author needs to choose a compiled solver, or to write one."""

from varxl._penalties.solvers import (
    BlockDescent,
    CoordinateDescent,
    ProximalGradient,
    Ridge,
    Solver,
    Splitting,
)
from varxl._solvers.interrupt import check_interrupt
from varxl._solvers.problem import Problem, Report

__all__ = [
    "BlockDescent",
    "CoordinateDescent",
    "Problem",
    "ProximalGradient",
    "Report",
    "Ridge",
    "Solver",
    "Splitting",
    "check_interrupt",
]
