"""Backtests, comparisons and studies, for any model."""
