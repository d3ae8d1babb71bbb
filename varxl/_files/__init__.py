"""Reading tables from files: bytes to cells, cells to a table, text to numbers and dates."""
