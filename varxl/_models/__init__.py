"""Models, and what a fitted model can say: forecasts, intervals and responses."""
