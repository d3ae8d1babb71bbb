"""The automatic forecaster: it prepares each series, fits views of them, and blends those."""
