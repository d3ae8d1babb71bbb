"""Benchmarks for asv, and the table that `make bench` prints."""
