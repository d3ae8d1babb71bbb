"""The automatic forecaster: `training` runs the `stages` on each block of a table."""
