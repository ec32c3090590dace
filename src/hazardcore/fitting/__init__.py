"""What every model and every fit inherits."""
