"""Channels as other tools write them."""
