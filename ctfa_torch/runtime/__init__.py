"""Devices and chunks, the choice of engine and start, self-checks, and assembling a solution."""
