"""Square tables as lists of edges."""

import pandas as pd


def edge_table(kept: pd.DataFrame, **values: pd.DataFrame) -> pd.DataFrame:
    """A row for each true cell, from its column's label to its row's, with these tables' values."""
    rows, columns = kept.to_numpy().nonzero()
    ends = {
        "source": kept.columns.to_flat_index()[columns],
        "target": kept.index.to_flat_index()[rows],
    }
    return pd.DataFrame(
        ends | {name: each.to_numpy()[rows, columns] for name, each in values.items()}
    )
