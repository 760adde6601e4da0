"""Objectives: what a slot is worth, and what is sent to reach it."""

# Each name, with its file and class in this folder. They load on first use, so `--help` needs no torch.
OBJECTIVES = {
    "rate": "rate.Rate",
    "max-min": "max_min.MaxMin",
}
