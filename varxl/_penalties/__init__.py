"""From a layout to a grouping, a λ_max rule and a solver; the registry. No time here."""
