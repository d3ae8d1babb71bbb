"""Stationary VARX data, the paper's scenarios, and Monte Carlo studies."""
