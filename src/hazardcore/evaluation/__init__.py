"""Comparison and selection of fits."""
