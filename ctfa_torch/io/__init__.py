"""Problem and result files, and the readers of each channel format."""
