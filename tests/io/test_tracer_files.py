"""Each tracer's files give the channel of an invented site, and keep what else they know of its paths."""

import json

import numpy as np
import pytest
import scipy.io
from support import tracer_files as files
from support.io_helpers import assert_same_problem, write
from support.tracer_files import FREQUENCY, LIGHT_SPEED, Site

from ctfa_torch import InputError
from ctfa_torch.core.problem import ANGLES
from ctfa_torch.io.read import count_links, load, read, read_quietly

pytestmark = pytest.mark.filterwarnings("error")
SITE = Site()
SIONNA, MATLAB = "Sionna Ray Tracing", "MATLAB Ray Tracing"


def npz(folder, arrays):
    np.savez(folder / "paths.npz", **arrays)
    return folder / "paths.npz"


def table(folder, site):
    columns = site.columns()
    columns |= {"delay_ns": columns["delay_s"] * 1e9, "Doppler (Hz)": np.zeros(len(columns["link"]))}
    columns["Doppler (Hz)"][np.isfinite(columns["delay_ns"])] = site.doppler[site.present]
    for axis, name in enumerate("xyz"):
        columns |= {f"tx_{name}_m": site.station[axis], f"rx_{name}_m": site.users[columns["link"], axis]}
    del columns["delay_s"]
    return write(folder / "paths.csv", files.csv_text(columns))


# How to write each, the correction that it needs, and what it holds beside delays.
EVERYTHING = "doppler interactions positions"
SOURCES = {
    "DeepMIMO, InSite": (lambda d, s: files.deepmimo(d / "s", s), "", EVERYTHING),
    "DeepMIMO, Sionna": (lambda d, s: files.deepmimo(d / "s", s, SIONNA), "added", EVERYTHING),
    "DeepMIMO, MATLAB": (lambda d, s: files.deepmimo(d / "s", s, MATLAB), "negated", EVERYTHING),
    "DeepMIMO v3": (lambda d, s: files.deepmimo_v3(d / "s", s), "", "doppler positions"),
    "DeepMIMO v3, polarised": (lambda d, s: files.deepmimo_v3(d / "s", s, name="channels_VV"), "", "doppler"),
    "Sionna": (lambda d, s: npz(d, files.sionna_arrays(s)), "added", EVERYTHING),
    "InSite paths": (lambda d, s: files.insite(d, s)["paths"], "", "interactions positions"),
    "InSite cir": (lambda d, s: files.insite(d, s)["cir"], "", ""),
    "InSite doa": (lambda d, s: files.insite(d, s)["doa"], "", ""),
    "Q-D": (lambda d, s: files.qd(d / "qdOutput.json", s), "added", ""),
    "Q-D, with travel": (lambda d, s: files.qd(d / "qdOutput.json", s, True), "negated", ""),
    "Q-D, for ns-3": (lambda d, s: files.qd_texts(d / "QdFiles", s), "added", ""),
    "WinProp": (lambda d, s: files.winprop(d / "site.str", s), "negated", "positions"),
    "Raymobtime": (lambda d, s: files.raymobtime(d / "e0.hdf5", s), "", ""),
    "Raymobtime, with heading": (lambda d, s: files.raymobtime(d / "e0.npz", s, 9), "", ""),
    "table": (table, "", "doppler positions"),
}
each_source = pytest.mark.parametrize("source", SOURCES)


@each_source
@pytest.mark.parametrize("seed", range(3))
def test_the_channel_is_the_physical_one_and_the_line_names_the_correction(tmp_path, source, seed):
    make, correction, _ = SOURCES[source]
    random = np.random.default_rng(seed)
    site = Site(seed, (5, *random.integers(0, 6, 5).tolist()), random.uniform(2e9, 70e9))
    problem, line = read(make(tmp_path, site), frequency=site.frequency)
    site.assert_is(problem)
    assert [word for word in ("added", "negated") if word in line] == correction.split()


@each_source
def test_the_record_stays_aligned_with_the_problem(tmp_path, source):
    make, _, held = SOURCES[source]
    options = {"select": "4,2,0,3", "strongest": 2, "skip_blocked": True, "rx_orientation": (90, 0, 0)}
    problem, channels = read_quietly(path := make(tmp_path, SITE), frequency=FREQUENCY, **options)
    paths, users = channels.paths, np.array([4, 0, 3])
    kept = users[:, None], np.argsort(-SITE.power[users], axis=1)[:, :2]
    whole = load(path, frequency=FREQUENCY)
    assert problem.names == tuple(whole.names[user] for user in users)
    assert count_links(path, frequency=FREQUENCY, **options) == 3

    np.testing.assert_allclose(paths.delay, SITE.delay[kept])
    np.testing.assert_allclose(paths.frequency, [FREQUENCY] * 3)
    np.testing.assert_allclose(
        paths.gain / np.linalg.norm(paths.gain, axis=1)[:, None], problem.path_response
    )
    np.testing.assert_allclose(np.degrees(paths.arrival[..., 1]), SITE.aoa_az[kept])
    inward = SITE.inward[kept] / np.linalg.norm(SITE.inward[kept], axis=-1, keepdims=True)
    in_panel = np.stack([problem.theta_r.sin() * problem.phi_r.cos(), problem.theta_r.cos()], -1)
    np.testing.assert_allclose(in_panel, -inward @ paths.rx_axes.T, atol=1e-12)
    np.testing.assert_allclose(paths.rx_axes, [[0, 1, 0], [0, 0, 1]], atol=1e-15)
    if "doppler" in held:
        np.testing.assert_allclose(paths.doppler, SITE.doppler[kept])
    if "interactions" in held:
        np.testing.assert_allclose(paths.interactions[:, :, 0], SITE.points[kept], 1e-6)
    if "positions" in held:
        np.testing.assert_allclose(paths.tx_position, [SITE.station] * 3)
        np.testing.assert_allclose(paths.rx_position, SITE.users[users])


@pytest.mark.parametrize(
    ("source", "receivers", "snapshots"),
    [
        ("Q-D", "aabbcc", "ababab"),
        ("Q-D, for ns-3", "aabbcc", "ababab"),
        ("Raymobtime", "abcabc", "aaabbb"),
        ("DeepMIMO, InSite", "abcdef", "aaaaaa"),
    ],
)
def test_the_record_tells_which_links_share_a_receiver_or_a_time(tmp_path, source, receivers, snapshots):
    paths = read_quietly(SOURCES[source][0](tmp_path, SITE))[1].paths
    for found, expected in (paths.receiver, receivers), (paths.snapshot, snapshots):
        assert [found.tolist().index(label) for label in found] == [*map(expected.index, expected)]


@each_source
def test_a_carrier_is_used_or_asked_for(tmp_path, source):
    path = SOURCES[source][0](tmp_path, SITE)
    if source.startswith("DeepMIMO"):
        assert load(path).wavelength == pytest.approx(LIGHT_SPEED / FREQUENCY)
        with pytest.warns(UserWarning, match="28 GHz, but the wavelength follows --frequency, 3.5 GHz"):
            assert load(path, frequency=3.5e9).path_response.equal(load(path).path_response)
    elif source == "WinProp":
        with pytest.raises(InputError, match="no FREQUENCY.*--frequency"):
            load(path)
        SITE.assert_is(load(files.winprop(path, SITE, frequency=True)))
    else:
        with pytest.warns(UserWarning, match="--frequency") as caught:
            assert load(path).wavelength == 0.04
        assert "gives no carrier" in str(caught[-1].message)
        SITE.assert_is(load(path, wavelength=LIGHT_SPEED / FREQUENCY))


@pytest.mark.parametrize("source", ["DeepMIMO, Sionna", "Sionna", "Q-D"])
def test_phases_can_be_taken_as_stored(tmp_path, source):
    problem, line = read(SOURCES[source][0](tmp_path, SITE), frequency=FREQUENCY, phases="stored")
    assert problem.path_response[0].real.sign().tolist() == [1, -1, -1, -1]
    assert "phases as stored" in line


def test_each_deepmimo_folder_is_corrected_at_its_own_carrier_and_for_its_own_tracer(tmp_path):
    other = Site(1, (2, 3), 3.5e9)
    files.deepmimo(tmp_path / "a", SITE, MATLAB), files.deepmimo(tmp_path / "b", other, SIONNA)
    with pytest.warns(UserWarning, match="carrier of 3.5 GHz.*first carrier, 28 GHz"):
        both = load(tmp_path)
    SITE.assert_is(both[:6])
    other.assert_is(both[6:].replace(wavelength=LIGHT_SPEED / 3.5e9))
    other.assert_is(load(tmp_path, select="7,6"), [1, 0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"tracer": "Our Own"}, "Our Own.*taken as stored"), ({"tracer": SIONNA, "version": "4.1.0"}, "later")],
)
def test_a_deepmimo_convention_that_is_not_known_gets_a_warning(tmp_path, keywords, message):
    with pytest.warns(UserWarning, match=message):
        SITE.assert_is(load(files.deepmimo(tmp_path / "s", SITE, **keywords)))


@pytest.mark.parametrize(
    "narrow", ["doppler", "delay", "inter_pos", "power phase aod_el aod_az aoa_el aoa_az"]
)
def test_deepmimo_matrices_may_differ_in_their_padding(tmp_path, narrow):
    folder, options = files.deepmimo(tmp_path / "s", SITE, SIONNA), {"motion": True, "select": [1, 3]}
    whole = read_quietly(folder, **options)[1].paths
    for name in narrow.split():
        file = folder / f"{name}_t000_tx000_r001.npz"
        np.savez(file, **{name: np.load(file)[name][:, :3]})
    found = read_quietly(folder, **options)[1].paths
    for name in "gain", "doppler", "delay", "interactions":
        np.testing.assert_array_equal(getattr(found, name), getattr(whole, name))
    assert "is left out" in read_quietly(folder, phases="stored")[1].warnings[0]  # other users have 4 paths


def test_deepmimo_needs_delays_only_for_the_travel_phase(tmp_path):
    for name, tracer in ("a", MATLAB), ("b", SIONNA):
        (files.deepmimo(tmp_path / name, SITE, tracer) / "delay_t000_tx000_r001.npz").unlink()
    write(tmp_path / "a" / "inter_pos_t000_tx000_r001.npz", "cut")
    with pytest.warns(UserWarning, match="inter_pos is left out"):
        SITE.assert_is(load(tmp_path / "a"))
    with pytest.raises(InputError, match="no delays"):
        load(tmp_path / "b")


def test_deepmimo_v3_files_are_in_numeric_order_and_a_gap_is_noticed(tmp_path):
    site = Site(counts=(2, 1) * 6)
    folder = files.deepmimo_v3(tmp_path / "s", site, (0, 2, 10))
    site.assert_is(load(folder))
    site.assert_is(load(folder / "BS1_UE_10-12.mat"), [10, 11])
    louder = load(folder, tx_power_dbm=30, noise_dbm=-90).snr_db[1]
    assert float(louder) == pytest.approx(site.power[1, 0] + 30 - 10 + 90)
    (folder / "BS1_UE_2-10.mat").unlink()
    with pytest.warns(UserWarning, match="BS1_UE_10-12.mat does not begin where BS1_UE_0-2.mat ends"):
        assert load(folder).names == ("BS1/rx0", "BS1/rx1", "BS1/rx10", "BS1/rx11")


PATHS = files.sionna_arrays(SITE)
CIR = files.sionna_arrays(SITE, SITE.gain(SITE.phase))
SIONNA_FORMS = {
    "real and imaginary": PATHS | {"a": np.stack([PATHS["a"].real, PATHS["a"].imag])},
    "two keys": {k: v for k, v in PATHS.items() if k != "a"}
    | {"a_real": PATHS["a"].real, "a_imag": 0 * PATHS["a"].real},
    "squeezed": {name: value.squeeze() for name, value in PATHS.items()},
    "two antennas": PATHS | {"a": np.concatenate([PATHS["a"], 0 * PATHS["a"]], 3)},
    "no synthetic array": {k: v[:, None, :, None] if v.ndim == 3 else v for k, v in PATHS.items()},
    "values in the padding": PATHS | {"a": np.where(PATHS["a"] == 0, 1, PATHS["a"])},
    "cir()": CIR | {"a": CIR["a"][..., None] * [1, 1j]},
    "cir(), without its time axis": CIR,
}


@pytest.mark.parametrize("form", SIONNA_FORMS)
def test_sionna_arrays_in_each_form(tmp_path, form):
    SITE.assert_is(load(npz(tmp_path, SIONNA_FORMS[form] | {"frequency": FREQUENCY})))


def test_sionna_links_have_the_transmitter_fastest(tmp_path):
    arrays = {name: PATHS[name].reshape(3, 2, 4) for name in ("theta_t", "phi_t", "theta_r", "phi_r", "tau")}
    scipy.io.savemat(tmp_path / "p.mat", arrays | {"a": PATHS["a"].reshape(3, 1, 2, 1, 4)})
    SITE.assert_is(problem := load(tmp_path / "p.mat", frequency=FREQUENCY))
    assert problem.names[:3] == ("tx0-rx0", "tx1-rx0", "tx0-rx1")


def test_sionna_delays_from_the_first_path_show_that_a_is_from_cir():
    shifted = np.where(CIR["tau"] < 0, -1, CIR["tau"] - CIR["tau"][..., :1])
    with pytest.warns(UserWarning, match="cir.*--phases add-travel"):
        SITE.assert_is(load(CIR | {"tau": shifted}, frequency=FREQUENCY))


def test_sionna_delays_may_count_from_the_first_path_of_another_antenna():
    arrays = {name: CIR[name][:, None, :, None].repeat(2, 3) for name in (*ANGLES, "tau")}
    late = arrays["tau"] - arrays["tau"][..., :1] + np.array([[4e-10], [0]])
    arrays |= {"a": CIR["a"].repeat(2, 3), "tau": np.where(arrays["tau"] < 0, -1, late)}
    with pytest.warns(UserWarning, match="cir.*--phases add-travel"):
        SITE.assert_is(load(arrays, frequency=FREQUENCY))


def test_sionna_padding_of_zeros_is_no_first_path():
    SITE.assert_is(load(PATHS | {"tau": PATHS["tau"].clip(0)}, frequency=FREQUENCY))


@pytest.mark.parametrize("axis", [1, 3])
def test_the_near_field_of_a_synthetic_array_gets_a_warning(axis):
    array = PATHS | {"a": np.concatenate([PATHS["a"], 1j * PATHS["a"]], axis), "frequency": FREQUENCY}
    with pytest.warns(UserWarning, match="synthetic array is traced from its centre"):
        load(array, near_field=True)
    SITE.assert_is(load(array))
    polarised = array | {"a": np.concatenate([PATHS["a"], 0.3 * PATHS["a"]], axis)}
    assert load(polarised, near_field=True).path_length.isfinite().any()


def test_sionna_arrays_under_a_problems_names_get_a_warning_whose_remedy_works():
    renamed = {name: value.squeeze() for name, value in PATHS.items()}
    renamed["path_gains"] = renamed.pop("a")
    with pytest.warns(UserWarning, match="Sionna.*--map a=path_gains"):
        load(renamed)
    SITE.assert_is(load(renamed, map={"a": "path_gains"}, frequency=FREQUENCY))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"a": PATHS["a"].real}, "neither complex nor a pair"),
        ({"tau": PATHS["tau"][:3]}, "tau has shape"),
        ({name: value[None] for name, value in PATHS.items()}, "drop the batch axis"),
    ],
)
def test_sionna_arrays_that_could_be_misread_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load(PATHS | changes)


def test_one_qd_text_is_known_by_its_name_or_by_its_numbers(tmp_path):
    file = files.qd_texts(tmp_path / "q", SITE, times=6) / "Tx0Rx9.txt"
    assert load(file, frequency=FREQUENCY).names[:2] == ("tx0-rx9/t0", "tx0-rx9/t1")
    text = file.read_text()
    SITE.assert_is(load(write(tmp_path / "room.csv", text.replace("\n", "\r\n")), frequency=FREQUENCY))
    for damaged in text[: text.rindex("\n", 0, -1) + 1], text.replace("4\n", "5\n", 1):
        with pytest.raises(InputError, match="Q-D's"):
            load(write(file, damaged), frequency=FREQUENCY)
    with pytest.warns(UserWarning, match="has no line end"):
        load(write(file, text[:-5]), frequency=FREQUENCY)


@pytest.mark.parametrize("ids", [False, True])
def test_winprop_field_strengths_become_received_powers(tmp_path, ids):
    problem = load(files.winprop(tmp_path / "site.txt", SITE, ids, frequency=True), noise_dbm=-90, select=[5])
    SITE.assert_is(problem.replace(snr_db=10), [5])
    assert float(problem.snr_db[0]) == pytest.approx(SITE.power[5, 0] + 90, abs=0.05)


def test_winprop_times_and_faults(tmp_path):
    text = (file := files.winprop(tmp_path / "site.str", SITE, frequency=True)).read_text()
    twice = load(write(file, text + text[text.index("NEW_TIME_STEP") :]))
    assert twice.names[5:7] == ("t0/rx5", "t1/rx0")
    SITE.assert_is(twice[6:])
    for message, damaged in {
        "lack Phase": text.replace("Phase ", ""),
        r"before any \*PATH": text.replace("*PATH", "*"),
        "PATH lacks a number": text + "PATH 12.5 80\n",
    }.items():
        with pytest.raises(InputError, match=f"(?=.*WinProp).*{message}"):
            load(write(file, damaged))
    with pytest.warns(UserWarning, match="has no line end"):
        load(write(file, text[:-3]))


def test_qd_with_targets_diffuse_rays_and_indents(tmp_path):
    site = Site(counts=(40, 30))
    site.bounce[:, 2:] += np.random.default_rng(0).uniform(0, 360, (2, 38))
    site.phase = site.bounce - 360 * FREQUENCY * site.delay
    for with_travel in False, True:
        path = files.qd(
            tmp_path / "q.json",
            site,
            with_travel,
            "tx rx paaTx paaRx delay gain phase aodEl aodAz aoaEl aoaAz",
        )
        site.assert_is(load(path, frequency=FREQUENCY))
        write(path, json.dumps([json.loads(path.read_text())], indent=1))
        site.assert_is(load(path, frequency=FREQUENCY))


def test_qd_numbers_outside_a_list_are_one_ray_for_each_time(tmp_path):
    site = Site(counts=(1, 1))
    path = files.qd(tmp_path / "q.json", site)
    write(path, path.read_text().replace("[[", "[").replace("]]", "]").replace("], [", ", "))
    with pytest.warns(UserWarning, match="each ray is taken as a time"):
        site.assert_is(load(path, frequency=FREQUENCY))


def test_qd_phases_of_another_carrier_or_of_other_lengths_are_refused(tmp_path):
    path = files.qd(tmp_path / "q.json", SITE, with_travel=True)
    with pytest.raises(InputError, match="enablePhaseOutput.*not that of 60 GHz"):
        load(path, frequency=60e9)
    with pytest.raises(InputError, match="of one length"):
        load(write(path, path.read_text().replace('"Gain": [[', '"Gain": [[-80, ', 1)))


def test_raymobtime_without_phases_gets_them_from_the_delays(tmp_path):
    with pytest.warns(UserWarning, match="no phases"):
        problem = load(files.raymobtime(tmp_path / "e.hdf5", SITE, 7), frequency=FREQUENCY)
    turns = np.exp(-2j * np.pi * FREQUENCY * SITE.delay[0])
    np.testing.assert_allclose(problem.path_response[0].sgn(), turns)


def test_insite_files_must_be_whole_and_of_one_run(tmp_path):
    made = files.insite(tmp_path, SITE)
    assert_same_problem(load(tmp_path, frequency=FREQUENCY), load(made["cir"], frequency=FREQUENCY))
    (tmp_path / "other").mkdir()
    files.insite(tmp_path / "other", Site(1))["doa"].replace(made["doa"])
    with pytest.raises(InputError, match="doa.*differ in"):
        load(made["cir"])
    made["dod"].unlink()
    with pytest.raises(InputError, match=r"needs site.dod.t001_01.r002.p2m beside it"):
        load(made["cir"])


@pytest.mark.parametrize("source", ["Raymobtime", "DeepMIMO, Sionna", "DeepMIMO v3", "InSite cir", "Q-D"])
def test_a_nan_spoils_only_its_own_link_in_any_format(tmp_path, source):
    site = Site()
    site.phase[1, 1] = site.delay[1, 1] = np.nan
    if source in ("InSite cir", "Q-D"):  # these have no padding
        site = Site()
        site.power[1, 1] = np.nan
    problem = load(SOURCES[source][0](tmp_path, site), frequency=FREQUENCY, skip_blocked=True)
    assert problem.path_response[1].isnan().any()
    site.assert_is(problem[[0, 2, 3, 4]], [0, 3, 4, 5])


def test_options_that_cannot_apply_are_refused(tmp_path):
    with pytest.raises(InputError, match="--map is for tables and arrays"):
        load(files.deepmimo(tmp_path / "s", SITE), map={"link": "x"})
    with pytest.raises(InputError, match="none of the 1 chosen links"):
        load(tmp_path / "s", select="2", skip_blocked=True)
    with pytest.raises(InputError, match="stored, add-travel, negate"):
        load(tmp_path / "s", phases="flip")
