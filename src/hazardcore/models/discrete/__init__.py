"""A chain that moves once a period."""
