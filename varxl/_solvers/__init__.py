"""Typed loops for penalised least squares. This layer knows arrays, not dates or penalty names.

Group solvers hold coefficients as (d, k) arrays, one row per predictor, so that a working set of
predictors is a set of contiguous rows. Everything outside this folder sees (k, d).
"""
