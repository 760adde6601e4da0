"""Tables and Touchstone files as scanners and network analysers write them."""

import re
import shlex

import numpy as np
import pytest
from support.io_helpers import write
from support.measured_links import LIGHT_SPEED, Scan
from support.tracer_files import csv_text

from ctfa_torch import InputError, estimate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RAIL, STAGE = Scan(), Scan(6, 5)
H, OTHER = RAIL.at(), RAIL.at([5.83e9])[::-1, 0]
DB, DEGREES = 20 * np.log10(abs(H)), np.angle(H, deg=True)


@pytest.fixture
def fit(tmp_path):
    def run(columns, **options):
        file = write(tmp_path / "m.csv", csv_text(columns))
        return estimate(file, **{"frequency": 5.8e9, "snr_db": 50, "max_paths": 2} | options)

    return run


def parts(values, name="{}"):
    return {name.format("re"): values.real, name.format("im"): values.imag}


def remedy(message):
    """The first --map flags that a message proposes."""
    return shlex.split(re.search(r"(--map \S*[^\s.,] ?)+", str(message))[0])[1::2]


X = {"tx_x_m": RAIL.x}
RESPONSES = {
    "both directions": (parts(OTHER, "S12_{}") | parts(H, "S21_{}"), None),
    "the reverse": (parts(OTHER, "S21_{}") | parts(H, "S12_{}"), "s12"),
    "a third port": (parts(OTHER, "s21_{}") | parts(H, "s31_{}"), "S31"),
    "the only transmission": (parts(OTHER, "{}(S11)") | parts(H, "{}(S43)"), None),
    "traces": (parts(OTHER, "{}:Trc1_S11") | parts(H, "{}:Trc2_S21"), None),
    "in other forms": (parts(OTHER, "S21_{}") | {"S31 Log Mag(dB)": DB, "S31 Phase(°)": DEGREES}, "S31"),
    "a plain phase": ({"s11_db": DB[::-1], "s21_db": DB, "phase_deg": DEGREES}, None),
    "beside a reflection": (parts(OTHER, "s11_{}") | parts(H), None),
    "one direction empty": (parts(0 * H, "S21_{}") | parts(H, "S12_{}"), None),
    "linear": ({"magnitude": abs(H), "phase_deg": DEGREES}, None),
    "said to be linear": ({"S21 Lin Mag": abs(H), "S21 (deg)": DEGREES}, None),
    "dB with no unit": ({"mag": DB, "phase_deg": DEGREES}, None),
    "linear beside dB": ({"magnitude": 1, "magnitude_db": DB, "phase_deg": DEGREES}, None),
}


@pytest.mark.parametrize("form", RESPONSES)
def test_the_response_is_found_among_the_columns(fit, form):
    columns, parameter = RESPONSES[form]
    assert RAIL.error(fit(X | columns, parameter=parameter).problem) < 0.01


def test_rows_may_name_their_parameter(fit):
    columns = {"tx_x_m": np.tile(RAIL.x, 2), "trace": ["S11"] * 16 + ["S21"] * 16} | parts(np.r_[OTHER, H])
    assert RAIL.error(fit(columns).problem) < 0.01
    with pytest.raises(InputError, match="has S11, S21, but no S31"):
        fit(columns, parameter="S31")


def test_mapped_columns_win_over_any_parameter(fit):
    columns = X | parts(OTHER, "s21_{}") | {"level": DB, "angle": DEGREES} | parts(H, "s31_{}")
    for mapping in {"magnitude_db": "level", "phase_deg": "angle"}, {"real": "s31_re"}:
        assert RAIL.error(fit(columns, map=mapping).problem) < 0.01


def test_a_parameter_that_chooses_nothing_is_not_passed_over(fit):
    with pytest.raises(InputError, match="has S21, but no S31.*--parameter"):
        fit(X | parts(H, "s21_{}"), parameter="S31")
    with pytest.raises(InputError, match="has S31, S41, but no S21"):
        fit(X | parts(H, "s31_{}") | parts(H, "s41_{}"))
    with pytest.warns(UserWarning, match="--parameter S31 is not used"):
        fit(X | parts(H), parameter="S31")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"magnitude_db": abs(H)}, "looks linear"),
        ({"magnitude_linear": DB}, "looks like dB"),
        ({"amplitude": 100 * abs(H)}, "could be linear or in dB"),
    ],
)
def test_a_doubtful_magnitude_is_refused_with_a_remedy_that_works(fit, columns, message):
    columns = X | columns | {"phase_deg": DEGREES}
    with pytest.raises(InputError, match=message) as caught:
        fit(columns)
    problem = fit(columns, map=remedy(caught.value), snr_db=30).problem
    scale = 100 if "amplitude" in columns else 1
    assert RAIL.error(problem.replace(path_response=problem.path_response / scale)) < 0.01


@pytest.mark.parametrize("phase", [{"phase_deg": np.angle(H)}, {"phase_rad": DEGREES}])
def test_a_phase_in_the_other_unit_gets_a_warning_whose_remedy_works(fit, phase):
    columns = X | {"magnitude_db": DB} | phase
    with pytest.warns(UserWarning) as caught:
        fit(columns)
    assert "looks like" in str(caught[0].message)
    assert RAIL.error(fit(columns, map=remedy(caught[0].message)).problem) < 0.01


AXES = {
    "upright": ({"tx_x_m": STAGE.x, "tx_z_m": STAGE.y}, None),
    "at one depth": ({"tx_x_m": STAGE.x, "tx_y_m": 1.5, "Tx Z (mm)": 1000 * STAGE.y}, None),
    "sideways": ({"tx_x_m": 2.0, "tx_y_m": STAGE.x, "tx_z_m": STAGE.y}, None),
    "at one height": ({"tx_x_m": STAGE.x, "tx_y_m": STAGE.y, "tx_z_m": 1.5, "rx_z_m": "n/a"}, None),
    "one axis mapped": ({"x_m": STAGE.x, "y_m": STAGE.y}, ["tx_x_m=x_m"]),
    "and upright": ({"X (mm)": 1000 * STAGE.x, "Y (mm)": 7, "Z (mm)": 1000 * STAGE.y}, ["tx_x=X (mm)"]),
    "about the centre": ({"tx_x_m": STAGE.x - STAGE.x.mean(), "tx_y_m": STAGE.y - STAGE.y.mean()}, None),
    "from the far end": ({"tx_x_mm": 1000 * STAGE.x - 5000, "tx_y_mm": 1000 * STAGE.y + 250}, None),
}


@pytest.mark.parametrize("form", AXES)
def test_a_scanners_axes_become_the_panels(fit, form):
    columns, mapping = AXES[form]
    problem = fit(columns | parts(STAGE.at()), map=mapping).problem
    assert STAGE.error(problem) < 0.01
    assert problem.region_tx == pytest.approx((STAGE.x.max(), STAGE.y.max()))


def test_readings_about_the_centre_fit_a_region_that_they_fill(fit):
    found = fit({"tx_x_m": RAIL.x - 0.125} | parts(H), region_tx=(RAIL.x.max(), 0))
    assert RAIL.error(found.problem) < 0.01 and "--origin-tx=-0.125,0" in found.description


def test_axes_of_no_end_are_all_proposed(fit):
    columns = {"y_mm": 1000 * STAGE.y, "x_mm": 1000 * STAGE.x} | parts(STAGE.at())
    with pytest.raises(InputError) as caught:
        fit(columns)
    assert STAGE.error(fit(columns, map=remedy(caught.value)).problem) < 0.01


def test_an_axis_that_cannot_be_placed_is_named(fit):
    columns = {"tx_x_m": STAGE.x, "tx_y_m": STAGE.y, "tx_z_m": STAGE.x % 0.031} | parts(STAGE.at())
    with pytest.raises(InputError, match="'tx_z_m' changes by .* a panel is flat"):
        fit(columns)
    with pytest.warns(UserWarning, match="'tx_z_m' changes by 0.1"):
        assert STAGE.error(fit(columns | {"tx_z_m": STAGE.y / 10}).problem) < 0.01
    with pytest.warns(UserWarning, match="'y_m' changes from row to row"):
        fit(X | {"y_m": RAIL.x % 0.04} | parts(H))


TWICE = {"tx_x_m": RAIL.x.repeat(2)}


@pytest.mark.parametrize("second", [OTHER, H + OTHER / 5])
def test_two_channels_are_not_averaged_in_silence(fit, second):
    columns = TWICE | {"Pol": ["V", "H"] * 16} | parts(np.c_[H, second].ravel())
    with pytest.warns(UserWarning) as caught:
        fit(columns)
    assert "differ by" in str(caught[0].message)
    apart = fit(columns, map=remedy(caught[0].message), max_paths=4).problem
    assert apart.names == ("V", "H") and RAIL.error(apart) < 0.01


def test_repeats_are_averaged_unless_they_disagree(fit):
    counted = TWICE | {"repeat": [1, 2] * 16, "temperature": np.linspace(20, 21, 32)}
    assert RAIL.error(fit(counted | parts(np.c_[1.1 * H, 0.9 * H].ravel())).problem) < 0.01
    with pytest.warns(UserWarning, match="differ by 100% of the response.*phase holds"):
        fit(counted | parts(np.c_[H, 1j * H].ravel()))


STEPS = 5.8e9 + 1e7 * np.arange(-4, 5)


def touchstone(folder, frequencies, forward=1, reverse=0, edit=str):
    """`forward` and `reverse` are the factors of the channel in S21 and S12, for all points or for each."""
    sweeps, names = RAIL.at(frequencies), [f"p{point}.s2p" for point in range(16)]
    for name, sweep, there, back in zip(
        names, sweeps, *np.broadcast_arrays(forward, reverse, H)[:2], strict=True
    ):
        s = np.stack([0 * sweep + 0.1, there * sweep, back * sweep, 0 * sweep], 1)
        rows = "".join(" ".join(map(str, row)) + "\n" for row in np.c_[frequencies, s.view(float)])
        write(folder / name, edit("# Hz S RI R 50\n" + rows))
    return X | {"file": names}


SWEEPS = {
    "segments out of order": (np.roll(STEPS, 3), str),
    "falling": (STEPS[::-1], str),
    "and noise data": (np.roll(STEPS, 3), lambda text: text + "5.77e9 1 0.5 30 0.2\n5.8e9 1 0.5 30 0.2\n"),
    "a shared edge": (np.r_[STEPS[:5], STEPS[4:]], str),
    "overlapping": (np.r_[STEPS[:6], STEPS[3:]], str),
}


@pytest.mark.parametrize("form", SWEEPS)
def test_every_row_of_a_segmented_sweep_is_read(fit, tmp_path, form):
    frequencies, edit = SWEEPS[form]
    found = fit(touchstone(tmp_path, frequencies, edit=edit), frequency=None)
    assert "9 frequencies" in found.description and RAIL.error(found.problem) < 0.01
    assert found.problem.wavelength == pytest.approx(LIGHT_SPEED / 5.8e9)


def test_rows_that_would_pass_for_noise_data_are_refused(fit, tmp_path):
    def wrapped(text):
        return re.sub(r"(?m)^(\d\S*(?: \S+){2})((?: \S+){3})", r"\1\n\2\n", text)

    with pytest.raises(InputError, match="out of order.*not noise data"):
        fit(touchstone(tmp_path, np.roll(STEPS, 3), edit=wrapped))


def test_at_zero_span_the_rows_are_repeats(fit, tmp_path):
    problem = fit(touchstone(tmp_path, [5.8e9] * 5), frequency=None).problem
    assert RAIL.error(problem) < 0.01 and problem.delay is None


def test_arrays_may_repeat_a_frequency_too():
    frequencies = np.r_[STEPS[4:], STEPS[:5]]
    keys = {"probe_tx": np.c_[RAIL.x, RAIL.y], "probe_rx": [0, 0], "frequencies": frequencies}
    response = RAIL.at(frequencies) * np.r_[1.5, [1] * 8, 0.5]
    assert RAIL.error(estimate(keys | {"response": response}, snr_db=50, max_paths=2).problem) < 0.01


def test_a_direction_that_was_not_measured(fit, tmp_path):
    columns = touchstone(tmp_path, STEPS, forward=0, reverse=1)
    found = fit(columns)
    assert RAIL.error(found.problem) < 0.01 and "S21 was not measured" in found.description
    with pytest.raises(InputError, match="Every response is zero.*--parameter"):
        fit(columns, parameter="S21")
    with pytest.warns(UserWarning, match="S21 is zero throughout 'p3.s2p'"):
        assert RAIL.error(fit(touchstone(tmp_path, STEPS, forward=np.arange(16) != 3)).problem) < 0.01


def test_what_a_path_table_guards_against_a_table_of_measurements_does_too(tmp_path):
    text = csv_text({"link": "café"} | X | parts(H) | {"note": "ok"})
    options = {"frequency": 5.8e9, "snr_db": 50, "max_paths": 2}
    with pytest.raises(InputError, match="row 2: .*code page.*--encoding"):
        estimate(write(tmp_path / "m.csv", text.replace("café", "大厅").encode("gbk")), **options)
    with pytest.raises(InputError, match="row 16: a quoted cell runs over"):
        estimate(write(tmp_path / "m.csv", ',"ok'.join(text.rsplit(",ok", 2)[:2]) + ",ok\n"), **options)
