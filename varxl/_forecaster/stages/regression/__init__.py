"""What the dates and x explain, which is taken out before the members see a series."""
