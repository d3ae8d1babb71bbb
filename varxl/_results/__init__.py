"""Labelled values that models return. They hold no driver, and know no model."""
