"""Trace street-canyon-7.5ghz.csv with Sionna RT: one base station and users along two streets.

    pip install sionna-rt
    python data/trace_street_canyon.py

Without a GPU, Sionna RT needs LLVM 19: set DRJIT_LIBLLVM_PATH to its library.
"""

import csv
from pathlib import Path

import numpy as np
from sionna import rt

FREQUENCY = 7.5e9
STATION = (-5.0, 6.0, 8.0)  # m; a lamp post in the main street
STRONGEST = 10
HEADER = "link power_db phase_deg aod_zenith_deg aod_azimuth_deg aoa_zenith_deg aoa_azimuth_deg x_m y_m z_m"


def users() -> dict[str, tuple[float, float, float]]:
    """Positions in m by name: in the main street, and out of sight of the station in a side street."""
    random = np.random.default_rng(0)
    streets = {"main": ((-60, -7), (60, 7), 96), "side": ((17.5, 12), (29.5, 36), 32)}
    return {
        f"{street}-{number:02d}": (round(x, 2), round(y, 2), 1.5)
        for street, (low, high, count) in streets.items()
        for number, (x, y) in enumerate(random.uniform(low, high, (count, 2)).tolist())
    }


def trace(positions: dict[str, tuple[float, float, float]]) -> rt.Paths:
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = FREQUENCY
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", position=STATION))
    for name, position in positions.items():
        scene.add(rt.Receiver(name, position=position))
    return rt.PathSolver()(scene, max_depth=4, samples_per_src=100_000, diffraction=True, refraction=False)


def main() -> None:
    positions = users()
    paths = trace(positions)
    gains = paths.cir(normalize_delays=False, out_type="numpy")[0][:, 0, 0, 0, :, 0]
    angles = np.degrees([np.array(a)[:, 0] for a in (paths.theta_t, paths.phi_t, paths.theta_r, paths.phi_r)])
    with Path(__file__).with_name("street-canyon-7.5ghz.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(HEADER.split())
        for user, ((name, position), gain) in enumerate(zip(positions.items(), gains, strict=True)):
            for path in np.argsort(-abs(gain))[: min(STRONGEST, np.count_nonzero(gain))]:
                values = (
                    20 * np.log10(abs(gain[path])),
                    np.angle(gain[path], deg=True),
                    *angles[:, user, path],
                )
                writer.writerow([name, *(f"{value:.3f}" for value in values), *position])
            if not gain.any():
                writer.writerow([name, *[""] * 6, *position])


if __name__ == "__main__":
    main()
