"""A street canyon in Sionna RT, shared by the tests against outside packages."""

import pytest

rt = pytest.importorskip("sionna.rt")

FREQUENCY = 7.5e9
STATION = (-5.0, 3.0, 8.0)
USERS = ((9.0, -2.0, 1.5), (-12.0, 4.0, 2.0))
SOLVER = {"max_depth": 2, "samples_per_src": 20_000, "max_num_paths_per_src": 100_000, "refraction": False}


def scene_with(transmitters, receivers, columns=1):
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = FREQUENCY
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=columns, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for index, position in enumerate(transmitters):
        scene.add(rt.Transmitter(f"tx{index}", position=[float(x) for x in position]))
    for index, position in enumerate(receivers):
        scene.add(rt.Receiver(f"rx{index}", position=[float(x) for x in position]))
    return scene


def trace(scene, **options):
    return rt.PathSolver()(scene, **SOLVER | options)


def narrowband(paths):
    """Sionna's own channel between the first antennas, receivers × transmitters."""
    return paths.cir(normalize_delays=False, out_type="numpy")[0][:, 0, :, 0, :, 0].sum(-1)
