"""The VARX-L fits whose forecasts the ensemble averages."""
