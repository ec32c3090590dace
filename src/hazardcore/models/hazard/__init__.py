"""The multi-stage hazard models, of ratings and of counts."""
