"""Channel models: H from positions and times."""

# The file and class of each `Channel` that builds on the paths. One applies where a problem has one of its
# keys, and gets H of those before it.
CHANNELS = [
    "coupling.TransmitCoupling",
    "coupling.ReceiveCoupling",
]
