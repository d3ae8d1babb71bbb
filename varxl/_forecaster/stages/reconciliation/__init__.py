"""The reconciliation stage: sums that held in every past row, and forecasts that keep to them."""
