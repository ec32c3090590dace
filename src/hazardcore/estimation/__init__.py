"""A bound problem to a plain record of results."""
