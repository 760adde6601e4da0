"""An invented site, written in each tracer's layout, and its channel worked out from the geometry."""

import json

import h5py
import numpy as np
import scipy.io

from support.io_helpers import channel, write

LIGHT_SPEED, FREQUENCY = 299_792_458.0, 28e9
TX, RX = np.array([[0, 0], [0.007, 0.019]]), np.array([[0.003, 0.011], [0.025, 0.002], [0.014, 0.03]])


class Site:
    """One station and a user for each count of paths. Each user's first path is direct, the rest bounce once.

    Arrays are users × paths, with NaN padding, in dBm, degrees and s.
    """

    def __init__(self, seed=0, counts=(4, 2, 0, 3, 4, 1), frequency=FREQUENCY):
        random, shape = np.random.default_rng(seed), (len(counts), max(counts))
        self.counts, self.frequency = counts, frequency
        self.present = np.arange(shape[1]) < np.array(counts)[:, None]
        self.station, self.users = np.array([1.0, -2, 6]), random.uniform(-20, 20, (len(counts), 3))
        self.points = random.uniform(-30, 30, (*shape, 3))
        self.points[:, 0] = (self.station + self.users) / 2
        self.outward, self.inward = self.points - self.station, self.points - self.users[:, None]
        self.points[:, 0] = self.points[~self.present] = np.nan
        length = np.linalg.norm(self.outward, axis=-1) + np.linalg.norm(self.inward, axis=-1)
        self.delay, self.doppler = self.padded(length / LIGHT_SPEED), self.padded(random.normal(0, 99, shape))
        self.power = self.padded(random.uniform(-100, -70, shape))
        self.bounce = self.padded(180.0 * (np.arange(shape[1]) > 0))  # the phase without the travel phase
        self.phase = (self.bounce - 360 * frequency * self.delay + 180) % 360 - 180
        for end, (x, y, z) in ("aod", self.outward.T), ("aoa", self.inward.T):
            setattr(self, f"{end}_az", self.padded(np.degrees(np.arctan2(y, x)).T))
            setattr(self, f"{end}_zenith", self.padded(np.degrees(np.arctan2(np.hypot(x, y), z)).T))

    def padded(self, values):
        return np.where(self.present, values, np.nan)

    def gain(self, phase):
        return np.nan_to_num(10 ** (self.power / 20) * np.exp(1j * np.radians(phase)))

    def channel(self, user):
        """H at `TX` and `RX`, for unit power. A step towards a path shortens it and advances its phase."""

        def advance(towards, position):
            unit = towards[user] / np.linalg.norm(towards[user], axis=-1, keepdims=True)
            return np.exp(2j * np.pi * self.frequency / LIGHT_SPEED * position @ unit[:, ::2].T)

        gain = self.gain(self.phase)[user]
        return advance(self.inward, RX) * gain / (np.linalg.norm(gain) or 1) @ advance(self.outward, TX).T

    def assert_is(self, problem, users=None, tolerance=1e-6):
        users = range(len(self.counts)) if users is None else users
        found = [channel(problem, link, TX, RX) / 10**0.5 for link in range(len(problem))]
        np.testing.assert_allclose(found, [self.channel(user) for user in users], atol=tolerance, strict=True)

    def columns(self):
        """A path table, column by column. A blocked user has a row of NaN."""
        rows = self.present | (np.arange(self.present.shape[1]) == 0)
        columns = {"power_dbm": self.power, "phase_deg": self.phase}
        for end in "aod", "aoa":
            columns[f"{end}_azimuth_deg"] = getattr(self, f"{end}_az")
            columns[f"{end}_elevation_deg"] = 90 - getattr(self, f"{end}_zenith")
        columns["delay_s"] = self.delay
        return {"link": np.nonzero(rows)[0]} | {name: values[rows] for name, values in columns.items()}


def csv_text(columns, delimiter=","):
    rows = zip(*np.broadcast_arrays(*columns.values()), strict=True)
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [columns, *rows])


def workbook(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell != cell else cell for cell in row])
    book.save(path)
    return path


def deepmimo(folder, site, tracer="Remcom Wireless Insite", version="4.0.5"):
    folder.mkdir(parents=True)
    phase = {"Sionna Ray Tracing": site.bounce, "MATLAB Ray Tracing": -site.phase}.get(tracer, site.phase)
    matrices = {"power": site.power, "phase": phase, "delay": site.delay, "doppler": site.doppler}
    matrices |= {"aod_az": site.aod_az, "aod_el": site.aod_zenith, "aoa_az": site.aoa_az}
    matrices |= {"aoa_el": site.aoa_zenith, "inter_pos": site.points[:, :, None]}
    for name, matrix in (matrices | {"tx_pos": site.station[None], "rx_pos": site.users}).items():
        np.savez(folder / f"{name}_t000_tx000_r001.npz", **{name: matrix})
    parameters = {"raytracer_name": tracer, "frequency": site.frequency}
    write(folder / "params.json", json.dumps({"version": version, "rt_params": parameters}))
    return folder


def deepmimo_v3(folder, site, cuts=(0, 2), name="channels"):
    folder.mkdir()
    speed = -site.doppler * LIGHT_SPEED / site.frequency
    rows = [site.phase, site.delay, site.power, site.aoa_az, site.aoa_zenith, site.aod_az, site.aod_zenith]
    rows = np.stack([*rows, 0 * speed, speed, 0 * speed], 1)
    for first, end in zip(cuts, [*cuts[1:], len(rows)], strict=True):
        cells = np.empty((1, end - first), object)
        cells[0] = [{"p": rows[user, :, : site.counts[user]]} for user in range(first, end)]
        places = {"rx_locs": np.pad(site.users[first:end], ((0, 0), (0, 2))), "tx_loc": site.station}
        scipy.io.savemat(folder / f"BS1_UE_{first}-{end}.mat", {name: cells} | places)
    scipy.io.savemat(folder / "params.mat", {"carrier_freq": site.frequency, "transmit_power": 10.0})
    return folder


def sionna_arrays(site, a=None):
    """The members of `Paths`, for one transmitter."""
    a = site.gain(site.bounce) if a is None else a
    angles = {
        "theta_t": site.aod_zenith,
        "phi_t": site.aod_az,
        "theta_r": site.aoa_zenith,
        "phi_r": site.aoa_az,
    }
    arrays = {name: np.radians(np.nan_to_num(value)) for name, value in angles.items()}
    arrays |= {"tau": np.nan_to_num(site.delay, nan=-1), "doppler": np.nan_to_num(site.doppler)}
    arrays = {name: value[:, None] for name, value in arrays.items()}
    arrays |= {"vertices": np.nan_to_num(site.points)[None, :, None], "a": a[:, None, None, None]}
    arrays["interactions"] = np.isfinite(site.points[None, :, None, :, 0]).astype(np.uint32)
    return arrays | {"sources": site.station[:, None], "targets": site.users.T}


def insite(folder, site):
    """The .paths, .cir, .doa and .dod files, by kind."""
    columns = {
        "paths": [
            site.power,
            site.phase,
            site.delay,
            site.aoa_zenith,
            site.aoa_az,
            site.aod_zenith,
            site.aod_az,
        ],
        "cir": [site.phase, site.delay, site.power],
        "doa": [site.aoa_az, site.aoa_zenith, site.power],
        "dod": [site.aod_az, site.aod_zenith, site.power],
    }
    files = {}
    for kind, values in columns.items():
        lines = [["# Receiver Set: users"], [len(site.counts)]]
        for user, count in enumerate(site.counts):
            lines += [[user + 1, count]] + [[-70, 1e-7, 1e-8]] * (kind == "paths" and count > 0)
            for path in range(count):
                numbers, bounces = [value[user, path] for value in values], min(path, 1)
                route = [[f"Tx-{'R-' * bounces}Rx"], site.station, *[site.points[user, path]] * bounces]
                with_route = [[path + 1, bounces, *numbers], *route, site.users[user]]
                lines += with_route if kind == "paths" else [[path + 1, *numbers]]
        text = "".join(" ".join(map(str, line)) + "\n" for line in lines)
        files[kind] = write(folder / f"site.{kind}.t001_01.r002.p2m", text)
    return files


def qd(path, site, with_travel=False, keys="TX RX PAA_TX PAA_RX Delay Gain Phase AODEL AODAZ AOAEL AOAAZ"):
    """Each two users as two times of one receiver."""
    phase = np.radians(-site.phase % 360 if with_travel else site.bounce)
    rays = site.delay, site.power, phase, site.aod_zenith, site.aod_az, site.aoa_zenith, site.aoa_az
    lines = []
    for first in range(0, len(site.counts), 2):
        times = [[ray[user, : site.counts[user]].tolist() for user in (first, first + 1)] for ray in rays]
        lines.append(json.dumps(dict(zip(keys.split(), [0, first // 2 + 1, 0, 0, *times], strict=True))))
    return write(path, "\n".join([*lines, ""]))


def qd_texts(folder, site, times=2):
    """Q-D's files for ns-3. Each few users are the times of one receiver."""
    folder.mkdir()
    phase = np.radians(site.bounce)
    rays = site.delay, site.power, phase, site.aod_zenith, site.aod_az, site.aoa_zenith, site.aoa_az
    for first in range(0, len(site.counts), times):
        lines = []
        for user in range(first, first + times):
            count = site.counts[user]
            lines += [str(count)] + [",".join(map(str, ray[user, :count])) for ray in rays if count]
        write(folder / f"Tx0Rx{9 + first // times}.txt", "\n".join([*lines, ""]))
    return folder


def winprop(path, site, ids=True, frequency=False):
    """Field strengths are those at which an isotropic antenna, of area λ²/4π, receives the site's powers."""
    area = (LIGHT_SPEED / site.frequency) ** 2 / (4 * np.pi)
    field = site.power - 30 + 10 * np.log10(376.73 / area) + 120
    angles = np.radians([-site.phase % 360, site.aod_az, site.aod_zenith, site.aoa_az, site.aoa_zenith])
    titles = "*PATH Delay FieldStrength Type_of_path Number_of_interactions" + " ID_of_Pixel ID_of_Path" * ids
    lines = [["ANTENNA", *site.station], ["POINT_PATH_ID", int(ids)], ["PATHS YES"]]
    lines += [["FREQUENCY", site.frequency / 1e6]] * frequency
    lines += [[titles, "Phase DoD_Azi DoD_Ele DoA_Azi DoA_Ele InteractionPointX"], ["NEW_TIME_STEP 0.0"]]
    for user, count in enumerate(site.counts):
        lines.append(["POINT_PLANE" if ids else "POINT", *site.users[user]])
        for ray in range(count):
            start = ["PATH", site.delay[user, ray] * 1e9, field[user, ray], 0, min(ray, 1)]
            point = [*site.points[user, ray], "R"] if ray else []
            lines.append([*start, *[f'"{user} - 0"', ray] * ids, *angles[:, user, ray], *point])
    return write(path, "".join(" ".join(map(str, line)) + "\n" for line in lines))


def raymobtime(path, site, columns=8):
    """Two scenes."""
    values = [site.power, site.delay, site.aod_zenith, site.aod_az, site.aoa_zenith, site.aoa_az]
    episode = np.stack([*values, 0 * site.power, site.phase, site.aoa_az], -1)[..., :columns]
    episode = episode.reshape(2, -1, *episode.shape[1:])
    if path.suffix == ".npz":
        np.savez(path, allEpisodeData=episode)
    else:
        with h5py.File(path, "w") as file:
            file["allEpisodeData"] = episode
    return path


def octave_text(arrays):
    """As `save` of Octave 10 writes numbers, lists of text and structs."""

    def variable(name, value):
        head = f"# name: {name}\n# type: "
        if isinstance(value, dict):
            members = "".join(variable(*item) for item in value.items())
            return f"{head}scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n{members}\n\n"
        if isinstance(value, str):
            return f"{head}sq_string\n# elements: 1\n# length: {len(value.encode())}\n{value}\n\n\n"
        if isinstance(value, list):
            cells = "".join(variable("<cell-element>", cell) for cell in value)
            return f"{head}cell\n# rows: 1\n# columns: {len(value)}\n{cells}\n\n"
        value = np.asarray(value)
        head += {"c": "complex ", "i": "int32 "}.get(value.dtype.kind, "")
        words = np.vectorize(lambda n: f"({n.real},{n.imag})" if value.dtype.kind == "c" else str(n), "O")(
            value
        )
        if not value.ndim:
            return f"{head}scalar\n{words}\n\n\n"
        if value.ndim > 2 or value.dtype.kind == "i":
            sizes = f"# ndims: {value.ndim}\n {' '.join(map(str, value.shape))}"
            return f"{head}matrix\n{sizes}\n " + "\n ".join(words.ravel("F")) + "\n\n\n"
        rows = [" " + " ".join(row) + "\n" for row in np.atleast_2d(words)]
        return f"{head}matrix\n# rows: {len(rows)}\n# columns: {value.shape[-1]}\n{''.join(rows)}\n\n"

    return "# Created by Octave 10.3.0\n" + "".join(variable(*item) for item in arrays.items())
