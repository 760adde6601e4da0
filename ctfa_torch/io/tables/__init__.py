"""Titles, units and cells, for tables of paths and of measurements alike."""
