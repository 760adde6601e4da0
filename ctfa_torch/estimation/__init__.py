"""From measurements to a channel, and where to measure."""
