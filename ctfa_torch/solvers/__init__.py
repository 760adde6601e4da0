"""The optimisers. They take a start and a callback, and know nothing of files or networks."""
