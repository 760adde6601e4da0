"""What the tests of the readers share."""

import h5py
import numpy as np

from ctfa_torch.core.problem import full_response
from ctfa_torch.model.keys import ARRAYS, KEYS, SHARED

HEADER = "link,power_dbm,phase_deg,aod_azimuth_deg,aod_elevation_deg,aoa_azimuth_deg,aoa_elevation_deg"
ROWS = [
    "café,-60.5,10.25,30.5,-10.0,200.0,12.5",
    "hall 2,-70.0,-100.0,100.0,5.5,20.0,-40.0",
    "café,-63.0,170.0,-45.0,20.0,95.5,33.0",
    "hall 2,-71.5,45.0,310.0,-25.0,140.0,8.0",
    "café,-80.0,-20.0,160.0,1.5,275.0,-3.0",
    "10,-55.0,0.0,12.0,60.0,192.0,-60.0",
]
TABLE = "\n".join([HEADER, *ROWS, ""])


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def channel(problem, link, tx, rx):
    """H over the noise amplitude, (N_r, N_t), straight from the paper, at positions (antennas, 2) in m."""

    def field(theta, phi, position):
        theta, phi = theta[link].numpy(), phi[link].numpy()
        direction = np.stack([np.sin(theta) * np.cos(phi), np.cos(theta)], -1)
        return np.exp(2j * np.pi / problem.wavelength * direction @ np.asarray(position, float).T)

    g, f = field(problem.theta_t, problem.phi_t, tx), field(problem.theta_r, problem.phi_r, rx)
    return 10 ** (float(problem.snr_db[link]) / 20) * f.conj().T @ full_response(problem)[link].numpy() @ g


def assert_same_problem(found, expected, tolerance=1e-12, names=True):
    for name in (name for name in (*ARRAYS, *SHARED) if KEYS[name].format == 1):
        pair = [full_response(p) if name == "path_response" else getattr(p, name) for p in (found, expected)]
        np.testing.assert_allclose(*map(np.asarray, pair), tolerance, tolerance, err_msg=name, strict=True)
    assert not names or found.names == expected.names


def save_v73(path, arrays):
    """MATLAB's HDF5 layout: two axes at least, reversed; complex numbers as pairs; text as UTF-16 codes."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            value, kind = np.asarray(value), b"double"
            if value.dtype.kind == "U":
                value, kind = np.array([list(map(ord, text)) for text in value.flat], np.uint16), b"char"
            value = np.atleast_2d(value).T
            if value.dtype.kind == "c":
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def insite_text(phases=True):
    """The paths of `TABLE` as Wireless InSite writes them, and a fourth receiver with none."""
    lines = ["# Receiver Set: users", "# <number of receiver points>", "     4"]
    for receiver, name in enumerate(["café", "hall 2", "10", "cellar"], 1):
        paths = [list(map(float, row.split(",")[1:])) for row in ROWS if row.startswith(name)]
        lines += [f"{receiver:6d}{len(paths):6d}"] + [" -93.44   0.15486E-06   0.82734E-08"] * bool(paths)
        for bounces, (power, phase, aod, aod_up, aoa, aoa_up) in enumerate(paths):
            time = (1500 - phase / 360) / 28e9
            numbers = [power, *[phase] * phases, time, 90 - aoa_up, aoa, 90 - aod_up, aod]
            lines.append(f"{bounces + 1:5d}{bounces:4d}  " + "  ".join(f"{n:.15E}" for n in numbers))
            lines += [f"Tx-{'R-' * bounces}Rx ", *[" 0.5E+02   0.17E+02   0.5E+01"] * (bounces + 2)]
    return "\n".join([*lines, ""])
