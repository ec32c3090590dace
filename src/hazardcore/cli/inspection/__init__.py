"""hazardcore inspect: what a strange file holds, and a command that fits it."""
