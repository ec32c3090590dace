"""Early deterioration."""
