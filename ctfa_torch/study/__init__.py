"""Studies over many links: the user's own sweeps, and the paper's."""
