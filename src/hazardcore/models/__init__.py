"""Models bind observations to kernels, and turn estimates into processes."""
