"""The file format of saved fits. It names no model."""
