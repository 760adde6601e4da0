"""Objectives: what a slot is worth, and what is sent to reach it."""
