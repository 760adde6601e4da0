"""CSV path tables: the conversion, the ways that people save them, and likely mistakes."""

import codecs
import math

import numpy as np
import pytest
from support.io_helpers import HEADER, ROWS, TABLE, assert_same_problem, channel, write

from ctfa_torch import InputError
from ctfa_torch.io.read import count_links, load, read

pytestmark = pytest.mark.filterwarnings("ignore:.*it gives no carrier")
NUMBERS = np.array([row.split(",")[1:] for row in ROWS], float)
NAMES = [row.split(",")[0] for row in ROWS]


@pytest.fixture
def table(tmp_path):
    return lambda content=TABLE, **options: load(write(tmp_path / "paths.csv", content), **options)


def rebuilt(header, numbers):
    rows = [",".join([name, *map(repr, row.tolist())]) for name, row in zip(NAMES, numbers, strict=True)]
    return "\n".join([header, *rows, ""])


def towards(azimuth, elevation):
    azimuth, elevation = math.radians(azimuth), math.radians(elevation)
    flat = math.cos(elevation)
    return np.array([flat * math.cos(azimuth), flat * math.sin(azimuth), math.sin(elevation)])


@pytest.mark.parametrize(
    ("orientation", "axes"),
    [
        ((0, 0, 0), [(1, 0, 0), (0, 0, 1)]),
        ((90, 0, 0), [(0, 1, 0), (0, 0, 1)]),
        ((0, 90, 0), [(0, 0, -1), (1, 0, 0)]),
        ((0, 0, -90), [(1, 0, 0), (0, 1, 0)]),
        ((90, 0, 90), [(0, 1, 0), (1, 0, 0)]),
    ],
)
def test_moving_either_antenna_towards_a_path_advances_its_phase(table, orientation, axes):
    problem = table(rx_orientation=orientation, noise_dbm=-90)
    tx, rx = np.array([0.013, 0.027]), np.array([0.051, 0.008])
    expected = 0
    for power, phase, *angles in NUMBERS[[0, 2, 4]]:
        shorter = towards(*angles[:2]) @ [tx[0], 0, tx[1]] + towards(*angles[2:]) @ (rx @ axes)
        expected += 10 ** ((power + 90) / 20) * np.exp(
            1j * (math.radians(phase) + 2 * np.pi * shorter / 0.04)
        )
    assert channel(problem, 0, [tx], [rx]).item() == pytest.approx(expected)


def test_links_keep_their_names_and_order_and_have_unit_power(tmp_path):
    problem, line = read(write(tmp_path / "paths.csv", TABLE), tx=3)
    assert problem.names == ("café", "hall 2", "10")
    assert (problem.path_response != 0).sum(1).tolist() == [3, 2, 1]
    np.testing.assert_allclose(problem.path_response.abs().square().sum(1), 1)
    assert line == (
        "paths.csv: path table, 3 links, 3 paths, 3×2 antennas, wavelength 40 mm; power in dBm, degrees, "
        "elevation from the horizon; each link scaled to unit power."
    )


SAVED = {
    "UTF-8 mark": TABLE.encode("utf-8-sig"),
    "a row of units": TABLE.replace("\n", "\n,dBm,deg,°,(deg),[deg],deg\n", 1),
    "UTF-16": TABLE.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + TABLE.encode("utf-16-be"),
    "UTF-16 with no mark": TABLE.encode("utf-16-le"),
    "UTF-32": TABLE.encode("utf-32"),
    "Windows-1252": TABLE.encode("cp1252"),
    "mixed code pages": TABLE.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed accent": TABLE.replace("é", "e\u0301", 1),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "CR": TABLE.replace("\n", "\r"),
    "no last line end": TABLE.rstrip(),
    "semicolons": TABLE.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + TABLE.replace(",", ";"),
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace("hall 2", '"hall 2"').replace(",", "   "),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in row.split(",")) for row in TABLE.split("\n")
    ),
    "stray spaces": TABLE.replace(",", " ,\xa0"),
    "upper case": TABLE.replace(HEADER, HEADER.upper()),
    "titles in words": TABLE.replace(HEADER, HEADER.replace("_deg", " (°)").replace("_", " ")),
    "column order": "\n".join(",".join(row.split(",")[::-1]) for row in TABLE.split("\n")),
    "other columns": "\n".join(f'{row},"a, b",' for row in [HEADER, *ROWS]),
    "blank rows": "\n\n" + TABLE.replace("\n", "\n,,,,,,\n \n"),
    "title": 'Link budget, "run 3\nlink,2024\n\n' + TABLE,
    "comment": TABLE + "# the end\n",
    "joined files": "\n".join([HEADER, *ROWS[:3], "\ufeff" + HEADER, *ROWS[3:]]),
    "typographic minus": TABLE.replace("-", "−"),
    "NaN padding": TABLE + "10,NaN,NaN,NaN,NaN,NaN,NaN\n10,-inf,0,0,0,0,0\n",
    "dBW": rebuilt(HEADER.replace("dbm", "dbw"), NUMBERS - [30, 0, 0, 0, 0, 0]),
    "radians": rebuilt(HEADER.replace("deg", "rad"), NUMBERS * [1, *[np.pi / 180] * 5]),
    "zenith": rebuilt(
        HEADER.replace("elevation", "zenith"), [0, 0, 0, 90, 0, 90] + NUMBERS * [1, 1, 1, -1, 1, -1]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_is_saved(table, form):
    assert_same_problem(table(SAVED[form], noise_dbm=-90), table(noise_dbm=-90))


def test_linear_gains_and_gains_in_db_take_a_transmit_power(table):
    expected = table(tx_power_dbm=20, traced_power_dbm=0, noise_dbm=-70)
    assert_same_problem(expected, table(noise_dbm=-90))
    assert_same_problem(table(tx_power_dbm=50, noise_dbm=-70), expected)
    gain = 10 ** (NUMBERS[:, 0] / 20) * np.exp(1j * np.radians(NUMBERS[:, 1]))
    columns = np.column_stack([gain.real, gain.imag, NUMBERS[:, 2:]])
    for text in (
        rebuilt(HEADER.replace("power_dbm,phase_deg", "gain_re,gain_im"), columns),
        TABLE.replace("dbm", "db"),
    ):
        assert_same_problem(table(text, tx_power_dbm=20, noise_dbm=-70), expected)
        with pytest.raises(InputError, match="--tx-power-dbm"):
            table(text, noise_dbm=-70)


REFUSED = {
    "row 1: 'phase' has no unit.*--angle-unit": TABLE.replace("_deg", ""),
    "dB or linear": TABLE.replace("_dbm", ""),
    "'aoa_azimut_deg' meant as aoa_azimuth_deg": TABLE.replace("aoa_azimuth", "aoa_azimut"),
    "give the same thing": "\n".join([HEADER + ",aod_zenith_deg", *(row + ",1" for row in ROWS)]),
    "row 5: aod_azimuth_rad reaches 310.*degrees": TABLE.replace("aod_azimuth_deg", "aod_azimuth_rad"),
    "phase_rad reaches 170": TABLE.replace("phase_deg", "phase_rad"),
    "looks like radians": rebuilt(HEADER, NUMBERS * [1, *[np.pi / 180] * 5]),
    "looks linear": rebuilt(HEADER, np.column_stack([10 ** (NUMBERS[:, 0] / 10), NUMBERS[:, 1:]])),
    "row 7: aod_elevation_deg is 150.*zenith": TABLE.replace(",60.0,", ",150,"),
    "row 2: aod_zenith_deg is -10.*elevation": TABLE.replace("aod_elevation", "aod_zenith"),
    "row 7: it has 5 of.*truncated": TABLE[:-15],
    "row 2: it has more cells.*13 for 7.*stray separator": TABLE.replace(".", ","),
    "row 3: power_dbm is empty": TABLE.replace("-70.0", ""),
    "row 3: power_dbm is '-7_0'": TABLE.replace("-70.0", "-7_0"),
    "row 3: '1.100' is ambiguous": SAVED["semicolons"].replace("-100,0", "1.100"),
    "row 3: name the link": TABLE.replace("hall 2", ""),
    "row 3: a quoted cell": TABLE.replace("hall 2", '"hall 2', 1),
    "row 2: .*code page.*--encoding": TABLE.replace("café", "大厅").encode("gbk"),
    "row 8: 'Total' looks like a summary": TABLE + "Total,-400,105,567,52,923,-49\n",
    "no rows": HEADER,
    "no header": "\n".join(ROWS),
    "is empty": "",
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_ambiguous_table_is_refused_with_its_cause(table, message):
    with pytest.raises(InputError, match=message):
        table(REFUSED[message])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("hall 2", "Hall2", 1), "'Hall2' and 'hall 2' are taken as two links"),
        (SAVED["Windows-1252"], "Windows-1252"),
        (TABLE[:-4], "row 7 has no line end"),
    ],
)
def test_warnings_reach_the_caller_of_load(tmp_path, content, message):
    with pytest.warns(UserWarning, match=f"paths.csv: .*{message}") as caught:
        load(write(tmp_path / "paths.csv", content), frequency=28e9)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_description_tells_the_dialect(tmp_path):
    assert "decimal commas; semicolons" in read(write(tmp_path / "paths.csv", SAVED["semicolons"]))[1]


def test_options_settle_what_a_table_leaves_open(table):
    assert_same_problem(table(TABLE.replace("_deg", ""), angle_unit="deg"), table())
    assert table(TABLE.replace("café", "大厅").encode("gbk"), encoding="gbk").names[0] == "大厅"
    assert len(table(REFUSED["looks like radians"], trust_units=True)) == 3
    with pytest.raises(InputError, match="names the other unit"):
        table(angle_unit="rad")


def test_strongest_paths_and_subsets(table, tmp_path):
    whole, two = table(noise_dbm=-90), table("\n".join([HEADER, *ROWS[::-1]]), strongest=2, noise_dbm=-90)
    assert two.names == ("10", "café", "hall 2")
    assert float(two.snr_db[1]) == pytest.approx(90 + 10 * math.log10(10**-6.05 + 10**-6.3))
    assert two.theta_t[1].tolist() == whole.theta_t[0, :2].tolist()
    assert_same_problem(table(select="2,0:1", noise_dbm=-90), whole[[2, 0]])
    assert_same_problem(table(links=2, noise_dbm=-90), whole[:2])
    assert count_links(tmp_path / "paths.csv", select="1:") == 2


@pytest.mark.parametrize("strongest", [None, 1])
def test_a_nan_spoils_only_its_own_link(table, strongest):
    problem = table(TABLE.replace("160.0", "NaN"), strongest=strongest)
    assert problem.phi_t[0].isnan().any()
    assert_same_problem(problem[1:], table(strongest=strongest)[1:])


def with_column(title, cell):
    return "".join(f'{row},"{cell if number else title}"\n' for number, row in enumerate(TABLE.splitlines()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "cell", ["3,500,000,000", "3.500.000.000,0", "3 500 000 000", "3,500,000,000.0", "3.5e9 Hz"]
)
def test_a_carrier_in_groups_of_digits_or_with_its_unit_is_read(cell, tmp_path):
    problem = load(write(tmp_path / "p.csv", with_column("frequency_hz", cell)))
    assert problem.wavelength == pytest.approx(299_792_458 / 3.5e9)


@pytest.mark.parametrize(
    ("title", "cell", "message"),
    [("frequency_hz", "3.5 GHz", "'3.5 GHz', which is not read"), ("delay_ns", "1,250", "groups thousands")],
)
def test_a_doubtful_cell_of_an_optional_column_is_named(title, cell, message, tmp_path):
    with pytest.warns(UserWarning, match=f"row 2: {title} is .*{message}"):
        load(write(tmp_path / "p.csv", with_column(title, cell)), frequency=3.5e9)
