"""Follow a channel from the pilots of moving antennas.

A place is a probe, as in `beams`, and then a time in s. A wave is a direction and then a Doppler shift in Hz,
so that a path turns by exp(2πj·wave·place). Arrays are NumPy's, whose calls cost less than torch's.
"""
