"""The stages of a forecast, in order: transform, regression, members, ensemble, calibration."""
