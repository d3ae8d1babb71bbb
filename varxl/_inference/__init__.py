"""Tests of who moves whom."""
