"""Grids, warm starts, rolling origins and selection, for any family of linear fits."""
