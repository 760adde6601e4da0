"""Other names for columns and variables, --map, carriers, and values that look like a mistake."""

import re
import shlex

import numpy as np
import pytest
import scipy.io
from support.io_helpers import assert_same_problem, write
from support.tracer_files import FREQUENCY, LIGHT_SPEED, Site, csv_text

from ctfa_torch import InputError, generate
from ctfa_torch.cli import main
from ctfa_torch.core.problem import ANGLES
from ctfa_torch.io.read import load, read
from ctfa_torch.io.store.files import save, to_arrays
from ctfa_torch.runs import sources

pytestmark = pytest.mark.filterwarnings("error")
SITE = Site()
COLUMNS = SITE.columns()
LINK, POWER, PHASE, AOD, EOD, AOA, EOA, DELAY = COLUMNS.values()
ELEVATIONS, ZENITHS = (
    (LINK, POWER, PHASE, AOD, EOD, AOA, EOA),
    (LINK, POWER, PHASE, AOD, 90 - EOD, AOA, 90 - EOA),
)


@pytest.fixture
def table(tmp_path):
    def read_table(columns, **options):
        text = columns if isinstance(columns, str) else csv_text(columns)
        return load(write(tmp_path / "paths.csv", text), **{"frequency": FREQUENCY} | options)

    return read_table


def named(header, values):
    return dict(zip(header.split(","), values, strict=True))


def proposal(error):
    """The entries of the --map flags that end a message."""
    return shlex.split(str(error.value).rpartition("add: ")[2])[1::2]


NAMED = {
    "3GPP": named("UE,power_db,phase_deg,AOD (deg),ZOD (deg),AOA (deg),ZOA (deg)", ZENITHS),
    "QuaDRiGa": named("rx_id,path_gain_db,phase_deg,AoD_deg,EoD_deg,AoA_deg,EoA_deg", ELEVATIONS),
    "short": named("link_id,pwr_dbm,phase_deg,aod_az_deg,aod_el_deg,aoa_az_deg,aoa_el_deg", ELEVATIONS),
    "el is zenith": named("user,power_dbw,phase_deg,aod_az_deg,aod_el_deg,aoa_az_deg,aoa_el_deg", ZENITHS),
    "theta": named("user,power_db,phase_deg,DoD_phi_deg,DoD_theta_deg,DoA_phi_deg,DoA_theta_deg", ZENITHS),
    "words": named(
        "Receiver,Received power [dBm],Phase in degrees,Azimuth angle of departure (°),ElDep_deg,"
        "Arrival azimuth (°),Elevation of arrival (°)",
        ELEVATIONS,
    ),
    "comm.Ray": named(
        "link,PathLoss,PhaseShift,AngleOfDeparture_1,AngleOfDeparture_2,AngleOfArrival_1,AngleOfArrival_2",
        (LINK, -POWER, np.radians(-PHASE % 360), *ELEVATIONS[3:]),
    ),
    "NYUSIM": named(
        "Simulation Run Number,Received Power (dBm), Phase (rad),Azimuth AoD (degree),Elevation AoD (degree),"
        "Azimuth AoA (degree),Elevation AoA (degree),Path Loss (dB)",
        (LINK + 0.0, POWER, np.radians(PHASE), *ELEVATIONS[3:], 120 + PHASE / 9),
    ),
    "two ends": {"tx": LINK // 3, "rx": LINK % 3} | {k: v for k, v in COLUMNS.items() if k != "link"},
    "ours win": {"AOD": 1, "user": 1, "gain_db": 3, "path_loss_db": 9, "Doppler": "n/a"} | COLUMNS,
}


@pytest.mark.parametrize("names", NAMED)
def test_common_names_just_work(table, names):
    SITE.assert_is(table(NAMED[names]))


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Case,P,Ph,tx_az,tx_el,rx_az,rx_el", ELEVATIONS),
        ("ID,RSS (dBm),Psi,phi_t,theta_t,phi_r,theta_r", ZENITHS),
        ("name,level,arg,BS horizontal,BS vertical,UE horizontal,UE vertical", ELEVATIONS),
        ("link,powr_dbm,phase,aod_azimut,ElDep,RxAzim,ArrivalElevn", ELEVATIONS),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_one_message_proposes_a_whole_map_that_works(table, header, values, order):
    columns = dict(list(named(header, values).items())[::order])
    with pytest.raises(InputError) as error:
        table(columns)
    SITE.assert_is(table(columns, map=proposal(error)))


def test_a_map_overrides_any_name_on_the_command_line_and_in_a_settings_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = "A,B,C,aoa_azimuth_deg,E; f,aod_azimuth_deg,G"
    write(tmp_path / "t.csv", csv_text(named(header, ELEVATIONS)))
    entries = [f"{key}={name}" for key, name in zip(COLUMNS, header.split(","), strict=False)]
    flags = [word for entry in entries for word in ("--map", entry)]
    write(tmp_path / "list.toml", f"map = {['link=G', *entries[1:]]}\nskip_blocked = true\n")
    write(tmp_path / "table.toml", "[map]\n" + "".join("{} = {!r}\n".format(*e.split("=")) for e in entries))
    for more, users in (
        (flags, None),
        (["--config", "table.toml"], None),
        (["--config", "list.toml", *flags[:2]], [0, 1, 3, 4, 5]),
    ):
        assert main(["convert", "t.csv", "--frequency", "28e9", "--out", "p.npz", *more]) == 0
        SITE.assert_is(load("p.npz"), users)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (["link"], "give KEY=NAME"),
        (["pover_dbm=power_dbm"], "Did you mean power_dbm"),
        (["link=Users"], "link=Users names nothing.*'link', 'power_dbm'"),
        (["link=link", "power_db=link"], "both link and power_db"),
    ],
)
def test_a_wrong_map_is_refused(table, entries, message):
    with pytest.raises(InputError, match=message):
        table(COLUMNS, map=entries)


def test_an_antennas_gain_is_not_taken_for_a_paths(table):
    columns = {"Gain (dB)": 3, "Loss (dB)": -POWER} | {k: v for k, v in COLUMNS.items() if k != "power_dbm"}
    with pytest.raises(InputError, match="give the same thing"):
        table(columns)
    SITE.assert_is(table(columns, map={"path_loss_db": "loss db"}))


def test_variables_get_a_whole_map_that_works():
    problem = generate(3)
    arrays = named(
        "thR,phR,theta_tx,PhiTx", (getattr(problem, key).numpy() for key in (*ANGLES[2:], *ANGLES[:2]))
    )
    arrays |= {"alpha": problem.path_response.numpy(), "SNR": 10}
    with pytest.raises(InputError) as error:
        load(arrays)
    assert_same_problem(load(arrays, map=proposal(error)), problem)


def test_variables_with_a_tracers_names_are_a_path_table(tmp_path):
    arrays = {"AOD": SITE.aod_az, "ZOD": SITE.aod_zenith, "AOA": SITE.aoa_az, "ZOA": SITE.aoa_zenith}
    scipy.io.savemat(
        path := tmp_path / "p.mat", arrays | {"power_db": SITE.power, "phase": SITE.phase, "fc": 28e9}
    )
    SITE.assert_is(load(path, angle_unit="deg"))
    arrays = {name: np.nan_to_num(value) for name, value in arrays.items()} | {"h": SITE.gain(SITE.phase)}
    with pytest.raises(InputError, match="--map path_gains=h"):
        load(arrays, angle_unit="deg")
    SITE.assert_is(load(arrays, angle_unit="deg", map="path_gains=h", frequency=FREQUENCY))
    SITE.assert_is(load(COLUMNS, frequency=FREQUENCY))


@pytest.mark.parametrize(
    "carrier",
    [{"frequency_hz": 28e9}, {"Carrier (GHz)": 28}, {"fc": 28e9}, {"wavelength_mm": LIGHT_SPEED / 28e6}],
)
def test_a_carrier_in_the_file_is_used(table, carrier):
    SITE.assert_is(table(COLUMNS | carrier, frequency=None))
    arrays = {name: getattr(generate(2), name).numpy() for name in (*ANGLES, "path_response")}
    assert load(arrays | carrier).wavelength == pytest.approx(LIGHT_SPEED / 28e9)


@pytest.mark.parametrize(
    ("carrier", "message", "wavelength"),
    [
        ({"frequency": 28}, "28 Hz, looks like another unit", 0.04),
        ({"frequency": "mmWave"}, "gives no carrier", 0.04),
        ({"frequency_ghz": np.where(LINK < 4, 28, 39)}, "39 GHz", LIGHT_SPEED / 28e9),
        ({"frequency_ghz": 28, "wavelength_m": 0.1}, "2.99792 GHz", LIGHT_SPEED / 28e9),
    ],
)
def test_a_doubtful_carrier_gets_a_warning(table, carrier, message, wavelength):
    with pytest.warns(UserWarning) as given:
        assert table(COLUMNS | carrier, frequency=None).wavelength == pytest.approx(wavelength)
    assert re.search(f"{message}.*--frequency", str(given[-1].message))


def test_a_problem_files_wavelength_wins_over_its_frequency():
    with pytest.warns(UserWarning, match="28 GHz.*--frequency"):
        assert load(to_arrays(generate(2)) | {"fc": 28e9}).wavelength == 0.04


def with_name(row, name):
    return {"link": [name if place == row else str(link) for place, link in enumerate(LINK)]}


DOUBTFUL = {
    "looks like a path loss.*--map path_loss_db=power_dbm": {"power_dbm": -POWER},
    "looks like a gain": {"power_dbm": None, "path_loss_db": POWER},
    "'phase_deg' is read as degrees.*phase_rad": {"phase_deg": np.radians(PHASE % 360)},
    "'aoa_azimuth_deg' is read as degrees": {"aoa_azimuth_deg": np.radians(AOA)},
    "'aod_elevation_deg' is read as degrees": {"aod_elevation_deg": np.radians(EOD)},
    "direction cosines": {name: np.sin(COLUMNS[name]) for name in COLUMNS if name.startswith("ao")},
    "both elevation and zenith": {"aoa_elevation_deg": None, "aoa_el_deg": abs(EOA)},
    "'PhaseShift' is negated": {"phase_deg": None, "PhaseShift": np.radians(PHASE)},
    "'phase_shift_deg' is taken as stored": {"phase_deg": None, "phase_shift_deg": PHASE},
    "Sionna RT's names": {"tau": DELAY, "theta_t": 1},
    "'0' and '0`'.*row 3": with_name(1, "0`"),
    "'0' and '0\\\\u200b'.*row 5": with_name(3, "0\u200b"),
    "'0' and '0x'.*row 5": with_name(3, "0x"),
    "'0' and '<b>0</b>'.*row 5": with_name(3, "<b>0</b>"),
    "'0' and '０'.*row 5": with_name(3, "０"),
    "'ue0' and 'u_e0'.*row 5": {
        "link": ["u_e0" if row == 3 else f"ue{link}" for row, link in enumerate(LINK)]
    },
    "'0' and '90'.*row 3": with_name(1, "90"),
    "'0' and 'l'.*row 6": with_name(4, "l"),
    "row 3 has another 'snapshot'": {"snapshot": np.arange(len(LINK))},
    "each row is taken as a link": {"link": None, "user": LINK, "time": DELAY},
}


@pytest.mark.parametrize("message", DOUBTFUL)
def test_a_table_with_a_likely_mistake_opens_with_a_warning(table, message):
    columns = {name: value for name, value in (COLUMNS | DOUBTFUL[message]).items() if value is not None}
    with pytest.warns(UserWarning, match=message):
        problem = table(columns)
    assert int((problem.path_response != 0).sum()) == sum(SITE.counts)


def test_a_likely_mistake_is_read_as_written_and_can_be_trusted(table):
    problem = table(COLUMNS | {"power_dbm": -POWER}, trust_units=True, noise_dbm=0)
    assert float(problem.snr_db[5]) == pytest.approx(-SITE.power[5, 0])


@pytest.mark.parametrize(
    "names", ["1 11 111 12 2 21", "a1 a10 a11 b1 b2 b", "1.1 11 1-1 -1 1 1.10", "甲 乙 丙 丁 戊 己"]
)
def test_similar_names_are_no_mistake(table, names):
    assert table(COLUMNS | {"link": np.array(names.split())[LINK]}).names == tuple(names.split())


def test_rows_of_zeros_are_padding(table):
    columns = {name: np.nan_to_num(values) for name, values in COLUMNS.items()} | {"link": LINK + 1}
    SITE.assert_is(table(csv_text(columns) + "1,0,0,0,0,0,0,0\n" + "0,0,0,0,0,0,0,0\n" * 2))
    columns["power_dbm"] = np.nan_to_num(POWER + 80)
    with pytest.warns(UserWarning, match="row 8 is all zeros.*path of 0 dB"):
        SITE.assert_is(table(columns))


def links_last(problem, key="path_response"):
    arrays = {name: getattr(problem, name).numpy().T for name in ANGLES}
    response = (
        to_arrays(problem)["path_response"] if key == "path_response" else problem.path_response.numpy()
    )
    return arrays | {key: np.moveaxis(response, 0, -1)}


@pytest.mark.parametrize("angles_too", [True, False])
def test_the_link_axis_may_be_last_where_the_shapes_show_it(angles_too):
    problem = generate(3, paths=5)
    arrays = links_last(problem) | (
        {} if angles_too else {name: getattr(problem, name).numpy() for name in ANGLES}
    )
    with pytest.warns(UserWarning, match="link axis last"):
        assert_same_problem(load(arrays, select=slice(1, 3)), problem[1:])


SQUARE = generate(4, paths=4)
PADDED = SQUARE.replace(path_response=SQUARE.path_response.numpy() * np.tri(4))
PLAIN = {name: getattr(SQUARE, name).numpy() for name in (*ANGLES, "path_response")}


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        (links_last(SQUARE), {}, "permute"),
        (links_last(SQUARE), {"links": 2}, "permute"),
        (links_last(PADDED, "path_gains"), {}, "permute"),
        (PLAIN | {name: np.cos(PLAIN[name]) for name in ANGLES}, {}, "direction cosines"),
        (PLAIN | {"path_response": -80 - PLAIN["phi_t"]}, {}, "looks like dB"),
        (PLAIN, {"angle_unit": "deg"}, "looks like radians"),
    ],
)
def test_arrays_with_a_likely_mistake_open_with_a_warning(arrays, options, message):
    with pytest.warns(UserWarning, match=message):
        problem = load(arrays, **options)
    assert_same_problem(problem, load(arrays, trust_units=True, **options))
    assert_same_problem(load(to_arrays(PADDED)), PADDED)


def test_blocked_links_of_a_large_problem_file_are_skipped(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK", 2)
    problem = generate(5, snr_db=np.arange(5))
    problem.path_response[[0, 3]] = 0
    save(problem, tmp_path / "p.npz")
    source, line = sources.read_source(tmp_path / "p.npz", skip_blocked=True)
    assert_same_problem(source.part(0, len(source))(), problem[[1, 2, 4]].replace(names="124"))
    assert "2 links with no path left out" in line
    with pytest.warns(UserWarning, match="no link has a path"):
        assert "1 link with no path" in read(problem, links=1)[1]
