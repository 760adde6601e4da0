"""What the tests of the readers share."""

import numpy as np

from ctfa_torch.problem import PER_LINK, SCALARS, full_response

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
    for name in (*PER_LINK, *SCALARS):
        pair = [full_response(p) if name == "path_response" else getattr(p, name) for p in (found, expected)]
        np.testing.assert_allclose(*map(np.asarray, pair), tolerance, tolerance, err_msg=name, strict=True)
    assert not names or found.names == expected.names
