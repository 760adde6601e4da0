"""Learned warm starts: the network and its proposals."""
