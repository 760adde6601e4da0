"""Plans that a controller can run, and their positions by the equations of motion."""

import re

import numpy as np

from ctfa_torch import generate, solve

NAME = "a)\nM3 S1000\r\n;py,print(1)(MSG,é中)!?~%: #[x]"
_KINDS = {
    "stages": {"max_acceleration": 0.1},
    "rig": {"region_tx": (0.4, 0), "max_speed_rx": 0, "rx": 1},
    "users": {
        "region_tx": (0.4, 0),
        "max_speed_rx": (0.02, 0.01),
        "users": 2,
        "bandwidth": 2e7,
        "subcarriers": 2,
    },
}


def plan_of(kind):
    problem = generate(3, steps=20, seed=4, names=["a", NAME, "c"], **_KINDS[kind])
    if kind == "stages":
        return solve(problem, end_at_rest=True, warm_start="none", max_iterations=1)
    return solve(problem, end_at_rest=True, scheme="random")


def planned(solution, link, antenna, times):
    """Positions (len(times), 2) of an antenna that is named as in `tx0` or `user1_rx0`."""
    user, side, number = re.fullmatch(r"(?:user(\d+)_)?([tr]x)(\d+)", antenna).groups()
    own = (int(user), int(number)) if user else (int(number),)
    step = np.minimum(times // solution.problem.step, solution.problem.steps - 1).astype(int)
    q, v, a = (
        getattr(solution, f"{name}_{side}")[link].double().numpy()[(step, *own)]
        for name in ("position", "velocity", "acceleration")
    )
    since = (times - step * solution.problem.step)[:, None]
    return q + v * since + a * since**2 / 2


def least_settings(file):
    """The speed in mm/s and the acceleration in mm/s² that a G-code program asks of each axis."""
    (speed, unit), (acceleration, _) = re.findall(r"(?m)^; setting .* (\d+) (mm/\S+)$", file.read_text())
    return int(speed) / {"mm/s": 1, "mm/min": 60}[unit], int(acceleration)
