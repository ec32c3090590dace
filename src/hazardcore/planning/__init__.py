"""Treatments, policies and programmes. Sees a forecaster, never a model."""
