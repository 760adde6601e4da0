"""Objectives: what a slot is worth, and what is sent to reach it."""

# Each name, with its file and class in this folder. They load on first use, so `--help` needs no torch.
OBJECTIVES = {
    "rate": "rate.Rate",
    "zero-forcing": "zero_forcing.ZeroForcing",
    "uplink": "uplink.Uplink",
    "max-min": "max_min.MaxMin",
    "min-power": "min_power.MinPower",
    "secrecy": "secrecy.Secrecy",
}
