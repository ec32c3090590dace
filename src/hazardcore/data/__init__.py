"""Tables to checked observations and design matrices."""
