"""Optimiser, samplers, diagnostics and WAIC. Sees a log-likelihood, never a particular model."""
