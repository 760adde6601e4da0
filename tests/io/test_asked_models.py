"""Users, the near field, motion and the band from other tools' files, against geometry worked out here."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import tracer_files as files
from support.io_helpers import TABLE, assert_same_problem, write

import ctfa_torch
from ctfa_torch import InputError, load
from ctfa_torch.core.problem import arrays
from ctfa_torch.io.read import count_links, read
from ctfa_torch.model.keys import lowest_format

SITE = files.Site()
BAND = {"bandwidth": 4e7, "subcarriers": 3}
CARRIER = {"frequency": files.FREQUENCY}
WAVELENGTH = files.LIGHT_SPEED / files.FREQUENCY
TURNS = {"tx_orientation": (40, -15, 25), "rx_orientation": (-110, 30, 70)}
TX, RX = np.random.default_rng(0).uniform(0, 0.3, (2, 3, 2))


def table(folder, **more):
    doppler = SITE.doppler[SITE.present | (np.arange(4) == 0)]
    return write(folder / "p.csv", files.csv_text(SITE.columns() | {"doppler_hz": doppler} | more))


WITH_DOPPLER = {
    "table": table,
    "DeepMIMO": lambda folder: files.deepmimo(folder / "s", SITE),
    "DeepMIMO v3": lambda folder: files.deepmimo_v3(folder / "s", SITE),
    "Sionna": lambda folder: files.sionna_arrays(SITE),
}
WITH_DELAYS = WITH_DOPPLER | {
    "InSite": lambda folder: files.insite(folder, SITE)["paths"],
    "InSite cir": lambda folder: files.insite(folder, SITE)["cir"],
    "Q-D": lambda folder: files.qd(folder / "q.json", SITE),
    "Raymobtime": lambda folder: files.raymobtime(folder / "e.npz", SITE),
}


def at_the_corners(problem, samples):
    """H, (B, samples, subcarriers), of one antenna at (0, 0) of each panel."""
    corner = np.zeros((len(problem), samples, 1, 2))
    return ctfa_torch.channel(problem, corner, corner).numpy().reshape(len(problem), samples, -1)


def response(times):
    """The same for the site, at unit power."""
    gain = SITE.gain(SITE.phase)
    gain = gain / np.maximum(np.linalg.norm(gain, axis=1, keepdims=True), 1e-30)
    turns = np.multiply.outer(SITE.doppler, times)[..., None]
    turns = turns - np.multiply.outer(SITE.delay, np.array([-1, 0, 1]) * 4e7 / 3)[:, :, None]
    return np.einsum("bl,blts->bts", gain, np.exp(2j * np.pi * np.nan_to_num(turns)))


@pytest.mark.parametrize("kind", WITH_DELAYS)
def test_delays_and_doppler_shifts_are_used_only_when_asked_for(kind, tmp_path):
    source, motion = WITH_DELAYS[kind](tmp_path), kind in WITH_DOPPLER
    assert lowest_format(arrays(load(source, **CARRIER))) == 1
    problem = load(source, motion=motion, duration=0.1, **BAND, **CARRIER)
    np.testing.assert_allclose(at_the_corners(problem, 2), response([0, 0.001 * motion]), atol=1e-6)
    if not motion:
        with pytest.raises(InputError, match="--motion needs the paths' Doppler shifts"):
            load(source, motion=True, **CARRIER)


class Room:
    """One link whose paths are given by their surfaces and scatterers, solved by the method of images."""

    station, user = np.array([1.0, 2.5, 2.5]), np.array([4.0, 1.0, 0.8])
    floor, wall, slope = ([0, 0, 1.0], 0), ([0, 1.0, 0], 4), ([0.8, -0.6, 0], 4)  # normal, and offset
    lamp = np.array([2.5, 0.5, 2.5])
    # The mirrors before the lamp and after it, or the mirrors of a path that misses it.
    routes = [[()], [(floor,)], [(wall, floor)], [(wall, slope)], [(), ()], [(wall,), (floor,)]]
    gains = np.array([1, 0.5j, -0.4, 0.3, 0.3j, 0.2 + 0.2j])

    @staticmethod
    def points(start, mirrors, end):
        images = [start]
        for normal, offset in mirrors:
            images.append(images[-1] - 2 * (images[-1] @ normal - offset) * np.array(normal))
        found = [end]
        for (normal, offset), image in zip(mirrors[::-1], images[:0:-1], strict=True):
            towards = image - found[0]
            found.insert(0, found[0] + towards * (offset - found[0] @ normal) / (towards @ normal))
        return found

    def route(self, path, start, end):
        parts = self.routes[path]
        stops = [start, *[self.lamp] * (len(parts) - 1), end]
        return np.array(
            [start, *(p for i, part in enumerate(parts) for p in self.points(stops[i], part, stops[i + 1]))]
        )

    def length(self, path, start, end):
        return np.linalg.norm(np.diff(self.route(path, start, end), axis=0), axis=1).sum()

    def channel(self, tx_orientation=(0, 0, 0), rx_orientation=(0, 0, 0), paths=range(6)):
        def placed(origin, turn, position):
            return origin + position @ Rotation.from_euler("ZYX", turn, True).as_matrix()[:, ::2].T

        tx, rx = placed(self.station, tx_orientation, TX), placed(self.user, rx_orientation, RX)
        lengths = np.array([[[self.length(path, q, r) for path in paths] for q in tx] for r in rx])
        gains = self.gains[list(paths)]
        return np.exp(-2j * np.pi * lengths / WAVELENGTH) @ gains / np.linalg.norm(gains)

    def traced(self):
        """Each path's points, letters, delay, and zenith and azimuth of departure and of arrival in rad."""
        for path, parts in enumerate(self.routes):
            route = self.route(path, self.station, self.user)
            letters = list("S".join("R" * len(part) for part in parts))
            if path == 1:  # through a pane on the way
                route, letters = np.insert(route, 1, route[:2].mean(0), 0), ["T", *letters]
            ends = route[1] - route[0], route[-2] - route[-1]
            angles = [a for x, y, z in ends for a in (np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))]
            yield route, letters, self.length(path, self.station, self.user) / files.LIGHT_SPEED, angles

    def sionna(self, folder):
        routes, letters, delay, angles = zip(*self.traced(), strict=True)
        vertices, flags = np.zeros((3, 1, 1, 6, 3)), np.zeros((3, 1, 1, 6), int)
        for path, (route, kinds) in enumerate(zip(routes, letters, strict=True)):
            vertices[: len(kinds), 0, 0, path] = route[1:-1]
            flags[: len(kinds), 0, 0, path] = [{"R": 1, "S": 2, "T": 4}[kind] for kind in kinds]
        found = dict(zip(("theta_t", "phi_t", "theta_r", "phi_r"), np.transpose(angles), strict=True))
        found = {name: np.reshape(value, (1, 1, 6)) for name, value in (found | {"tau": delay}).items()}
        found |= {"sources": self.station[:, None], "targets": self.user[:, None]}
        return found | {"a": self.gains.reshape(1, 1, 6), "vertices": vertices, "interactions": flags}

    def deepmimo(self, folder):
        arrays, codes = self.sionna(folder), [[0, 41, 11, 11, 3, 131]]
        points = np.where(arrays["interactions"][..., None] == 0, np.nan, arrays["vertices"])
        found = {"power": 20 * np.log10(abs(self.gains))[None], "phase": np.angle(self.gains, True)[None]}
        names = {"aod_el": "theta_t", "aod_az": "phi_t", "aoa_el": "theta_r", "aoa_az": "phi_r"}
        found |= {name: np.degrees(arrays[key][0]) for name, key in names.items()}
        found |= {"inter_pos": np.moveaxis(points[:, 0], 0, 2), "inter": np.float32(codes)}
        found |= {"delay": arrays["tau"][0], "tx_pos": self.station[None], "rx_pos": self.user[None]}
        return found | {"rt_params": {"raytracer_name": "Sionna Ray Tracing"}}

    def insite(self, folder):
        lines = [[1], [1, 6], [-70, 1e-7, 1e-8]]
        for number, (gain, (route, letters, delay, angles)) in enumerate(
            zip(self.gains, self.traced(), strict=True)
        ):
            phase = np.angle(gain * np.exp(-2j * np.pi * files.FREQUENCY * delay), True)
            numbers = 20 * np.log10(abs(gain)), phase, delay, *np.degrees([*angles[2:], *angles[:2]])
            named = "-".join(["Tx", *letters, "Rx"]).replace("S", "DS")
            lines += [[number + 1, len(letters), *numbers], [named], *route]
        return write(folder / "r.paths.p2m", "".join(" ".join(map(str, line)) + "\n" for line in lines))


ROOM = Room()


def in_the_room(problem):
    return ctfa_torch.channel(problem, TX[None, None], RX[None, None])[0, 0].numpy()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("turns", [{}, TURNS], ids=["unturned", "turned"])
@pytest.mark.parametrize("writer", [ROOM.sionna, ROOM.deepmimo, ROOM.insite], ids=lambda f: f.__name__)
def test_the_near_field_gives_each_paths_exact_length(writer, turns, tmp_path):
    near, far = (load(writer(tmp_path), near_field=flag, **turns, **CARRIER) for flag in (True, False))
    np.testing.assert_allclose(in_the_room(near), ROOM.channel(**turns), atol=1e-4)
    assert abs(in_the_room(far) - ROOM.channel(**turns)).max() > 0.5
    assert near.path_length.isfinite().tolist() == [[True] * 4 + [False] * 2]


def test_a_stored_near_field_can_be_turned_and_cut_to_its_strongest_paths(tmp_path):
    stored = load(ROOM.sionna(tmp_path), near_field=True, **CARRIER)
    shuffled = {
        name: value[:, [5, 3, 0, 4, 2, 1]]
        for name, value in arrays(stored).items()
        if value.shape[1:2] == (6,)
    }
    ctfa_torch.save(stored.replace(**shuffled), tmp_path / "p.npz")
    np.testing.assert_allclose(
        in_the_room(load(tmp_path / "p.npz", **TURNS)), ROOM.channel(**TURNS), atol=1e-6
    )
    cut = in_the_room(load(tmp_path / "p.npz", strongest=3, **TURNS))
    share = np.linalg.norm(ROOM.gains[:3]) / np.linalg.norm(ROOM.gains)
    np.testing.assert_allclose(cut, share * ROOM.channel(**TURNS, paths=range(3)), atol=1e-6)


def test_an_alignment_that_is_no_mirrors_is_not_turned():
    problem = ctfa_torch.generate(1, distance=1, line_of_sight=True)
    with pytest.raises(InputError, match="cannot turn this panel_alignment"):
        load(problem.replace(panel_alignment=0.3 * problem.panel_alignment), **TURNS)


def test_points_that_cannot_be_trusted_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="points of 6 of 6 paths"):
        moved = load(ROOM.sionna(tmp_path) | {"sources": -ROOM.station[:, None]}, near_field=True, **CARRIER)
    assert moved.distance_t.isinf().all() and moved.path_length.isinf().all()
    without_kinds = {name: value for name, value in ROOM.deepmimo(tmp_path).items() if name != "inter"}
    with pytest.warns(UserWarning, match="all are taken for reflections"):
        problem = load(without_kinds, near_field=True, strongest=3, **CARRIER)
    np.testing.assert_allclose(in_the_room(problem), ROOM.channel(paths=range(3)), atol=1e-4)


@pytest.mark.parametrize("kind", ["table", "DeepMIMO", "Sionna", "InSite"])
def test_users_keep_their_relative_powers(kind, tmp_path):
    source, gain = WITH_DELAYS[kind](tmp_path), SITE.gain(SITE.phase)
    problem, line = read(source, users=2, skip_blocked=True, **BAND, **CARRIER)
    expected = gain[[[0, 1], [3, 4]]]
    expected /= np.linalg.norm(expected, axis=(1, 2), keepdims=True) / 2**0.5
    np.testing.assert_allclose(problem.path_response, expected, atol=1e-6)
    np.testing.assert_allclose(problem.delay, np.nan_to_num(SITE.delay)[[[0, 1], [3, 4]]])
    assert "2 links of 2 users" in line and "1 receiver left over" in line
    assert (
        count_links(source, users=2, **CARRIER) == 3 and len(load(source, users=3, links=1, **CARRIER)) == 1
    )


def test_with_a_noise_power_each_user_has_its_own_snr(tmp_path):
    problem = load(table(tmp_path), users=3, noise_dbm=-90, **CARRIER)
    snr = problem.path_response.abs().square().sum(2) * 10 ** (problem.snr_db[:, None] / 10)
    np.testing.assert_allclose(snr.ravel(), np.nansum(10 ** ((SITE.power + 90) / 10), 1))
    assert problem.names == ("0+1+2", "3+4+5")


@pytest.mark.parametrize("label", ["tx", "snapshot", "position"])
def test_users_share_a_transmitter_and_a_time(label, tmp_path):
    odd = SITE.columns()["link"] % 2
    more = {"tx_x_m": odd, "tx_y_m": 0, "tx_z_m": 0} if label == "position" else {label: odd}
    assert load(table(tmp_path, **more), users=2, select="0,1,3,4", **CARRIER).names == ("0+4", "1+3")


def test_the_links_of_a_problem_become_users_with_their_snr_and_starts():
    alone = ctfa_torch.generate(4, snr_db=[0, 10, 20, 5], max_doppler=1, distance=1)
    alone = alone.replace(start_rx=alone.start_rx + np.arange(4)[:, None, None] / 1000)
    both = load(alone, users=2)
    found = ctfa_torch.channel(both, both.start_tx[:, None], both.start_rx[:, None])
    expected = ctfa_torch.channel(alone, alone.start_tx[:, None], alone.start_rx[:, None])
    found, expected = (
        h.reshape(len(p), -1) * 10 ** (p.snr_db[:, None] / 20) for h, p in ((found, both), (expected, alone))
    )
    np.testing.assert_allclose(found.ravel(), expected.ravel())


def test_of_a_problem_with_users_the_first_users_and_each_ones_strongest_paths_are_kept():
    problem = ctfa_torch.generate(3, users=3, max_doppler=1, user_weights=[1, 2, 3])
    assert_same_problem(fewer := load(problem, users=2, links=2), ctfa_torch.generate(2, users=2))
    assert fewer.user_weights.tolist() == [[1, 2]] * 2
    best = problem.path_response.abs().argmax(2, keepdim=True)
    assert load(problem, strongest=1).doppler.equal(problem.doppler.gather(2, best))


@pytest.mark.parametrize("letter", "ABCDE")
def test_cdl_has_the_delay_spread_and_the_doppler_shifts_that_are_asked_for(letter):
    problem = load(f"CDL-{letter}", links=2, users=2, delay_spread=1e-7, max_doppler=3, **BAND)
    power, delay = problem.path_response[0, 0].abs().square().numpy(), problem.delay[0, 0].numpy()
    assert len(problem) == 2 and np.cov(delay, aweights=power, ddof=0) ** 0.5 == pytest.approx(1e-7, rel=0.01)
    theta, phi = problem.theta_r[1, 1].numpy(), problem.phi_r[1, 1].numpy()
    horizontal = np.sin(theta)[:, None] * np.stack([np.cos(phi), np.sin(phi)], 1)
    velocity, misfit, *_ = np.linalg.lstsq(horizontal, problem.doppler[1, 1].numpy())
    assert np.linalg.norm(velocity) == pytest.approx(3) and misfit < 1e-20


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("table", BAND, "--bandwidth needs the paths' delays.*delay_s"),
        ("table", {"motion": True}, "doppler_hz"),
        ("table", {"near_field": True}, "interaction points"),
        ("table", {"max_doppler": 1}, "--motion"),
        ("table", {"users": 4}, "users is 4, but of the chosen links at most 3"),
        ("table", {"users": 33}, "users is 33.*1 to 32"),
        ("CDL-A", BAND, "--delay-spread"),
        ("CDL-A", {"delay_spread": 100}, "looks like ns"),
        ("CDL-A", {"delay_spread": 1e-7, "bandwidth": 20, "subcarriers": 2}, "looks like MHz"),
        ("CDL-A", {"region_tx": (400, 0)}, "region_tx is 400 m"),
        ("CDL-A", {"users": 10**6}, "users is 1e.06"),
        (ctfa_torch.generate(1), {"near_field": True}, "distance_t"),
        (ctfa_torch.generate(1, users=2), {"users": 3}, "only 2"),
    ],
)
def test_what_a_source_cannot_give_is_refused(source, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path / "p.csv", TABLE) if source == "table" else source, **options, **CARRIER)
