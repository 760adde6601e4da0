"""Channel models: H from positions and times."""
