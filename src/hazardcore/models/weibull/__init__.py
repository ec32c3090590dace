"""Weibull service life."""
