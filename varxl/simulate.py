"""Simulate stationary VARX data, and run Monte Carlo studies on them."""

from varxl._simulation.generate import Simulation, generate
from varxl._simulation.patterns import random_coef
from varxl._simulation.scenarios import scenario
from varxl._simulation.study import Study, study

__all__ = ["Simulation", "Study", "generate", "random_coef", "scenario", "study"]
