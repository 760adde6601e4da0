"""Learned warm starts. Only `lightning` and `fit` load Lightning, so proposing stays light."""
