"""Every form of one measurement gives the same numbers, and a doubtful one is refused."""

import csv
import pickle
import re

import numpy as np
import openpyxl
import pytest
import scipy.io
from support.measured_links import LIGHT_SPEED, error_db, measure, response

from ctfa_torch import InputError, estimate, generate, load
from ctfa_torch.cli import main
from ctfa_torch.io.measurements.read import read_measurements
from ctfa_torch.io.options import ReadOptions

TRUE = generate(1, paths=2, seed=1, delay=[[5e-9, 20e-9]])
KEYS = measure(TRUE, 24)
PROBES, VALUES = np.hstack([KEYS["probe_tx"], KEYS["probe_rx"]]), KEYS["response"][0]
POSITIONS = ["tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m"]
FREQUENCIES = LIGHT_SPEED / 0.04 + np.linspace(-1e8, 1e8, 9)
SWEEPS = response(TRUE, KEYS["probe_tx"], KEYS["probe_rx"], FREQUENCIES)[0]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(source, parameter=None, **options):
    return read_measurements(source, ReadOptions(**options), parameter)


def table(titles, *columns, name="m.csv", edit=str):
    rows = zip(*(np.asarray(column).tolist() for column in columns), strict=True)
    with open(name, "w", encoding="utf-8", newline="") as file:  # noqa: PTH123
        file.write(edit("".join(",".join(map(str, row)) + "\n" for row in (titles, *rows))))
    return name


def plain(edit=str):
    return table([*POSITIONS, "real", "imag"], *PROBES.T, VALUES.real, VALUES.imag, edit=edit)


def workbook():
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("run 1")
    for row in ["Rail 2"], [*POSITIONS, "real", "imag"], *np.c_[PROBES, VALUES.real, VALUES.imag].tolist():
        sheet.append(row)
    book.save("m.xlsx")
    return "m.xlsx"


def matlab():
    scipy.io.savemat("m.mat", KEYS | {"response": VALUES[:, None]})
    return "m.mat"


def polar(unit, convert):
    titles = ["Tx X (mm)", "Tx Y (mm)", "x_rx [cm]", "y_rx [cm]", "S21 (dB)", f"Phase ({unit})"]
    return table(
        titles, *(PROBES * [1e3, 1e3, 100, 100]).T, 20 * np.log10(abs(VALUES)), convert(np.angle(VALUES))
    )


FORMS = {
    "plain": plain,
    "degrees": lambda: polar("°", np.degrees),
    "radians": lambda: polar("rad", np.array),
    "german": lambda: plain(lambda text: "Messung 3\n\n" + text.replace(",", ";").replace(".", ",")),
    "joined twice": lambda: plain(lambda text: text + "# again\n" + text),
    "a row of units": lambda: plain(lambda text: text.replace("\n", "\nm,[m],(m),m,-,\n", 1)),
    "units only in a row": lambda: plain(
        lambda text: text.replace("_m", "").replace("\n", "\nm,m,m,m,,\n", 1)
    ),
    "units in cells": lambda: plain(lambda text: re.sub(r"(?m)^([\d.]+),", r"\1 m,", text)),
    "fenced": lambda: plain(lambda text: f"```csv\n{text}```\n"),
    "workbook": workbook,
    "matlab": matlab,
    "vector": lambda: KEYS | {"response": VALUES},
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_measurements(form):
    found = read(FORMS[form]())
    np.testing.assert_allclose(found.probes, PROBES[None], atol=1e-12)
    np.testing.assert_allclose(found.response, VALUES[None, :, None], atol=1e-12)


@pytest.mark.parametrize(
    ("position", "frequency"),
    [("1,563.5", "7,500,000,000"), ("1.563,5", "7.500.000.000"), ("1\xa0563,5", "7 500 000 000 Hz")],
)
def test_grouped_thousands_are_read_unless_they_leave_a_doubt(position, frequency):
    def rows(*positions):
        titles = ["tx_x_mm", "frequency_hz", "re", "im"]
        return table(titles, *zip(*((f'"{x}"', f'"{frequency}"', 1, 0) for x in positions), strict=True))

    found = read(rows(position))
    assert found.probes[0, 0, 0] == pytest.approx(1.5635) and found.frequencies.tolist() == [7.5e9]
    with pytest.raises(InputError, match="row 3: .* is ambiguous"):
        read(rows(position, "1,250" if position.endswith(".5") else "1.250"))


def test_a_no_break_space_in_a_name_does_not_split_its_link():
    names = ["room 1", "room\xa01"] * 12
    found = read(table(["link", *POSITIONS, "real", "imag"], names, *PROBES.T, VALUES.real, VALUES.imag))
    assert found.values["names"] == ["room 1"] and found.measured.sum() == 24


def test_own_names_are_mapped():
    name = table(["a", "tx_y_m", "I", "Q"], 1000 * PROBES[:, 0], PROBES[:, 1], VALUES.real, VALUES.imag)
    with pytest.raises(InputError, match="add: --map real=NAME --map imag=NAME"):
        read(name)
    found = read(name, map=["tx_x_mm=a", "real=I", "imag=Q"])
    np.testing.assert_allclose(found.probes[0], PROBES * [1, 1, 0, 0])
    np.testing.assert_array_equal(found.response[0, :, 0], VALUES)
    arrays = {"H" if key == "response" else key: value for key, value in KEYS.items()}
    np.testing.assert_array_equal(read(arrays, map={"response": "H"}).response[0, :, 0], VALUES)


def test_links_and_frequencies_in_any_order_of_rows():
    link, point, column = np.random.default_rng(0).permutation(list(np.ndindex(2, 24, 9))[:-9]).T
    values = SWEEPS[point, column] * (1 + link)
    titles = ["link", *POSITIONS, "Frequency (GHz)", "re", "im"]
    name = table(
        titles,
        np.array(["a", "b"])[link],
        *PROBES[point].T,
        FREQUENCIES[column] / 1e9,
        values.real,
        values.imag,
    )
    found = estimate(name).problem
    assert found.wavelength == pytest.approx(0.04) and sorted(found.names) == ["a", "b"]
    for index, label in enumerate(found.names):
        true = TRUE.replace(path_response=TRUE.path_response * (1 + (label == "b")))
        assert error_db(found[index], true) < -40


def touchstone_table(unit="Hz", form="RI", edit=str):
    """Two-port files with the sweep as S21 and twice the sweep as S12, in the format's order of columns."""
    names = [f"p{point}.s2p" for point in range(len(SWEEPS))]
    for name, sweep in zip(names, SWEEPS, strict=True):
        s = np.stack([0 * sweep + 0.1, sweep, 2 * sweep, 0 * sweep + 0.1], 1)
        parts = {"RI": (s.real, s.imag), "DB": (20 * np.log10(abs(s)), np.angle(s, deg=True))}[form]
        rows = np.c_[FREQUENCIES / {"Hz": 1, "GHz": 1e9}[unit], np.stack(parts, 2).reshape(len(s), -1)]
        text = f"! an analyser\n# {unit} S {form} R 50\n" + "".join(
            " ".join(map(str, r)) + "\n" for r in rows
        )
        with open(name, "w") as file:  # noqa: PTH123
            file.write(edit(text))
    return table([*POSITIONS, "real", "imag", "file"], *PROBES.T, *[[""] * len(names)] * 2, names)


@pytest.mark.parametrize("style", [("Hz", "RI"), ("GHz", "DB"), ("GHz", "RI", lambda t: t.replace(".", ","))])
def test_touchstone_files_beside_their_table(style, tmp_path, monkeypatch):
    name = tmp_path / touchstone_table(*style)
    monkeypatch.chdir(tmp_path.parent)
    found = read(name)
    np.testing.assert_allclose(found.frequencies, FREQUENCIES)
    np.testing.assert_allclose(found.response[0], SWEEPS, atol=1e-12)
    np.testing.assert_allclose(read(name, "s12").response[0], 2 * SWEEPS, atol=1e-12)


class Trap:
    def __reduce__(self):
        return open, ("sprung", "w")


def test_a_touchstone_name_may_begin_with_a_tilde(tmp_path):
    table = tmp_path / touchstone_table()
    table.write_text(table.read_text().replace("p3.s2p", "~.s2p"))
    (tmp_path / "p3.s2p").rename(tmp_path / "~.s2p")
    np.testing.assert_allclose(read(table).response[0], SWEEPS, atol=1e-12)


def test_a_bad_touchstone_file_is_named_and_never_unpickled(tmp_path):
    name, file = touchstone_table(), tmp_path / "p3.s2p"
    with pytest.raises(InputError, match="row 2: .* has no S31"):
        read(name, "S31")
    lines = file.read_bytes().splitlines(keepends=True)
    for content, message in (
        (b"".join(lines[:-1]), "'p3.s2p' has 8 frequencies"),
        (b"".join(lines)[:-60], "truncated or damaged"),
        (pickle.dumps(Trap(), 0), "truncated or damaged"),
    ):
        file.write_bytes(content)
        with pytest.raises(InputError, match=f"row 5: .*{message}"):
            read(name)
    assert not (tmp_path / "sprung").exists()
    file.unlink()
    with pytest.raises(InputError, match="row 5: Cannot read p3.s2p"):
        read(name)


def test_a_survey_is_filled_in_and_read_and_not_overwritten(tmp_path, capsys):
    command = [
        "survey",
        "--region-tx",
        "0.2,0",
        "--max-speed-rx",
        "0",
        "--frequency",
        "1e10",
        "--out",
        "s.csv",
    ]
    assert main(command) == main(command) == 0
    assert main(["estimate", "s.csv", "--out", "p.npz"]) == 2 and "no response yet" in capsys.readouterr().err
    header, *rows = csv.reader((tmp_path / "s.csv").read_text().splitlines())
    probes, true = np.array([row[:4] for row in rows], float), TRUE.replace(wavelength=LIGHT_SPEED / 1e10)
    values = response(true, probes[:, :2], probes[:, 2:])[0]
    real, imag = (np.where(np.arange(len(rows)) == 7, "", part) for part in (values.real, values.imag))
    table(header, *probes.T, [row[4] for row in rows], real, imag, name="s.csv")

    assert main(["estimate", "s.csv", "--out", "p.npz"]) == 0
    assert "1 row with no response left out" in capsys.readouterr().out
    found = load("p.npz")
    assert (found.wavelength, found.region_tx, found.max_speed_rx) == (true.wavelength, (0.2, 0), 0)
    np.testing.assert_allclose(response(found, probes[:, :2], probes[:, 2:])[0], values, atol=1e-3)
    assert main(command) == 2 and "not a blank survey" in capsys.readouterr().err


def cell(row, column, text):
    def edit(whole):
        rows = [line.split(",") for line in whole.splitlines()]
        rows[row - 1][column] = text
        return "".join(",".join(cells) + "\n" for cells in rows)

    return lambda: plain(edit)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (cell(3, 5, ""), "row 3: it has only one of real and imag"),
        (cell(4, 0, ""), "row 4: tx_x_m has no value"),
        (cell(5, 4, "3 dB"), "row 5: real is '3 dB'"),
        (cell(5, 0, "3 mm"), "row 5: tx_x_m is '3 mm'"),
        (lambda: plain(lambda text: text.replace("\n", "\nmm,mm,mm,mm,,\n", 1)), "row 2: tx_x_m is 'mm'"),
        (lambda: table(["tx_x_m", "file"], ["#DIV/0!"], ["p.s2p"]), "row 2: tx_x_m is '#DIV/0!'"),
        (
            lambda: table(["tx_x_m", "f_ghz", "re", "im"], [0, 1, 2], [7.5, 7.5, 75], [1] * 3, [1] * 3),
            "row 4: the frequency changes",
        ),
        (
            lambda: table(["tx_x_mm", "tx_z_mm", "re", "im"], [0.5], ['"1,250"'], [1], [0]),
            "'1,250' is ambiguous",
        ),
        (cell(6, 4, "0,5"), "row 6: it has more cells"),
        (cell(1, 1, "TxX"), "'tx_x_m' and 'TxX' are both"),
        (lambda: polar("", np.degrees), "--map phase_deg=NAME"),
        (lambda: "p0.s2p", "Touchstone files hold no positions"),
        (lambda: 3, "from a int"),
        (lambda: {"theta_t": [[1]]}, "lacks probe_tx, probe_rx, response"),
        (lambda: KEYS | {"max_sped": 1}, "Did you mean max_speed"),
        (lambda: KEYS | {"response": VALUES[1:]}, "give links × 24 points"),
        (lambda: KEYS | {"response": SWEEPS}, "add the key frequencies"),
        (lambda: KEYS | {"probe_tx": KEYS["probe_tx"].T}, "give points × 2"),
        (lambda: KEYS | {"probe_tx": KEYS["probe_tx"] * 1000}, "looks like millimetres"),
        (
            lambda: KEYS | {"probe_tx": KEYS["probe_tx"] - 0.06, "region_side": 0.2},
            "from the region's corner",
        ),
        (lambda: KEYS | {"probe_tx": np.zeros((24, 2)), "probe_rx": [0, 0]}, "Neither end moved"),
        (lambda: KEYS | {"response": VALUES * np.nan}, "No link has a response at 8 points"),
        (lambda: KEYS | {"frequency": 28e9}, "they disagree"),
        (lambda: KEYS | {"response": SWEEPS, "frequencies": FREQUENCIES / 1e9}, "give Hz"),
        (
            lambda: KEYS | {"response": SWEEPS, "frequencies": FREQUENCIES * 2},
            "--frequency that was measured",
        ),
    ],
)
def test_doubtful_measurements_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        estimate(source())


def test_what_is_assumed_is_said():
    with pytest.warns(UserWarning, match="no carrier, so the wavelength is taken as 40 mm"):
        estimate(plain())
    with pytest.warns(UserWarning, match="one frequency gives no delays"):
        estimate(KEYS, bandwidth=1e7, subcarriers=2)
    assert "give complex values" in read(KEYS | {"response": abs(VALUES)}).warnings[0]
