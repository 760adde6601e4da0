"""Workbooks, archives, Octave's text and HDF5 give what the plain file gives, within the limits."""

import bz2
import errno
import gzip
import io
import pickle
import tarfile
import tempfile
import zipfile
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import scipy.io
from support import tracer_files as files
from support.io_helpers import TABLE, assert_same_problem, write
from support.tracer_files import FREQUENCY, Site

from ctfa_torch import InputError, generate
from ctfa_torch.io import limits
from ctfa_torch.io.formats.arrays import fetch, open_arrays
from ctfa_torch.io.read import load
from ctfa_torch.io.store.files import to_arrays

pytestmark = pytest.mark.filterwarnings("error")
SITE = Site()
COLUMNS = SITE.columns() | {"frequency_hz": np.full(15, FREQUENCY)}
ROWS = [list(COLUMNS), *zip(*(values.tolist() for values in COLUMNS.values()), strict=True)]
TEXT = files.csv_text(COLUMNS)


@pytest.fixture(autouse=True)
def scratch(tmp_path_factory, monkeypatch):
    """The folder for temporary files, which must be left empty."""
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not list(folder.iterdir())


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def contents(folder, prefix=""):
    return {prefix + file.name: file.read_bytes() for file in folder.iterdir()}


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members["xl/worksheets/sheet1.xml"]
    return zipped(path, {name: content.replace(old, new) for name, content in members.items()})


def saved(save, *arguments, **keywords):
    save(buffer := io.BytesIO(), *arguments, **keywords)
    return buffer.getvalue()


PACKED = {
    "workbook": lambda d: files.workbook(d / "p.xlsx", paths=ROWS),
    "second sheet": lambda d: files.workbook(
        d / "p.xlsx", notes=[["Run 3"]], paths=[["Link budget"], [], *ROWS]
    ),
    "numbers as text": lambda d: files.workbook(d / "p.xlsx", paths=[map(str, row) for row in ROWS]),
    "wrong dimensions": lambda d: edited(
        files.workbook(d / "p.xlsx", paths=ROWS), b"<sheetViews>", b'<dimension ref="A1:I3"/><sheetViews>'
    ),
    "gzip": lambda d: write(d / "p.csv.gz", gzip.compress(TEXT.encode("utf-16"))),
    "gzip in parts": lambda d: write(
        d / "p", gzip.compress(TEXT[:99].encode()) + gzip.compress(TEXT[99:].encode())
    ),
    "gzip of a workbook": lambda d: write(
        d / "p.gz", gzip.compress(files.workbook(d / "w", paths=ROWS).read_bytes())
    ),
    "zip from a Mac": lambda d: zipped(
        d / "p.zip", {"p.csv": TEXT, "__MACOSX/._p.csv": "x", ".DS_Store": "x"}
    ),
    "Octave": lambda d: write(d / "p.mat", files.octave_text(COLUMNS)),
}


@pytest.mark.parametrize("form", PACKED)
def test_a_table_reads_the_same_in_any_container(tmp_path, form):
    SITE.assert_is(problem := load(PACKED[form](tmp_path)))
    assert_same_problem(problem, load(write(tmp_path / "plain.csv", TEXT)))


def test_a_second_table_in_a_workbook_is_not_lost_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="only sheet 'a' is read, not 'b'"):
        SITE.assert_is(load(files.workbook(tmp_path / "p.xlsx", a=ROWS, b=ROWS[:3])))


@pytest.mark.parametrize("prefix", ["", "site/", "downloads/site/", "site\\"])
@pytest.mark.parametrize("make", [files.deepmimo, files.deepmimo_v3])
def test_a_zipped_scenario_reads_as_its_folder(tmp_path, make, prefix):
    folder = make(tmp_path / "site", SITE)
    notes = {prefix[:-5] + "LICENSE": "text"}
    assert_same_problem(load(zipped(tmp_path / "site.zip", contents(folder, prefix) | notes)), load(folder))


def test_an_error_inside_an_archive_names_the_archive(tmp_path):
    with pytest.raises(InputError, match=r"p.zip.run.p.csv, row 3: power_dbm is 'x'"):
        load(zipped(tmp_path / "p.zip", {"run/p.csv": TABLE.replace("-70.0", "x")}))


@pytest.mark.parametrize("name", ["../out.csv", "a/../../out.csv", "..\\out.csv", "C:/out.csv", "{}/out.csv"])
def test_no_member_is_written_outside_the_archives_folder(tmp_path, scratch, name):
    with pytest.raises(InputError, match="outside the archive"):
        load(zipped(tmp_path / "p.zip", {name.format(scratch): TEXT}))


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    link = zipfile.ZipInfo("p.csv")
    link.external_attr = 0o120777 << 16
    with pytest.raises(InputError, match="no header"):
        load(zipped(tmp_path / "p.zip", {link: str(write(tmp_path / "plain.csv", TEXT))}))


def test_archives_past_a_limit_are_refused_before_they_are_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**21)
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 2**21)
    big = {"a.csv": bytes(2**21), "b.csv": bytes(2**20)}
    refused = {
        zipped(tmp_path / "p.zip", big): "needs 3 MiB; the limit is 2 MiB",
        zipped(tmp_path / "p.xlsx", big | {"xl/workbook.xml": ""}): "needs 3 MiB; the limit is 2 MiB",
        write(tmp_path / "p.gz", gzip.compress(bytes(2**20)) * 10_000): "more than the limit of 2 MiB",
        zipped(tmp_path / "b.zip", {"p.csv": TEXT}, zipfile.ZIP_BZIP2): "other than deflate",
        write(tmp_path / "q.gz", gzip.compress(gzip.compress(TEXT.encode()))): "archive within an archive",
    }
    monkeypatch.delattr(zipfile.ZipFile, "extract")
    for path, message in refused.items():
        with pytest.raises(InputError, match=message):
            load(path)


def test_a_full_disk_is_not_blamed_on_the_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile.ZipFile, "extract", Mock(side_effect=OSError(errno.ENOSPC, "full")))
    with pytest.raises(InputError, match="no room to unpack"):
        load(zipped(tmp_path / "p.zip", {"p.csv": TEXT}))


def test_a_zip_member_cannot_unpack_to_more_than_it_states(tmp_path):
    data = zipped(tmp_path / "p.zip", {"p.csv": bytes(10**7)}).read_bytes()
    data = data.replace((10**7).to_bytes(4, "little"), (100).to_bytes(4, "little"))
    with pytest.raises(InputError, match="Bad CRC"):
        load(write(tmp_path / "p.zip", data))


def test_a_far_cell_in_a_workbook_takes_no_memory_and_a_far_row_no_time(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_CELLS", 10**5)
    far = b'<row r="%d"><c r="XFD%d"><v>1</v></c></row></sheetData>'
    SITE.assert_is(
        load(edited(files.workbook(tmp_path / "p.xlsx", a=ROWS), b"</sheetData>", far % (5000, 5000)))
    )
    with pytest.raises(InputError, match="more than 100,000 cells"):
        load(edited(files.workbook(tmp_path / "p.xlsx", a=ROWS), b"</sheetData>", far % (10**12, 99)))


@pytest.mark.parametrize("in_struct", [False, True])
@pytest.mark.parametrize("links", [1, 3])
def test_octave_text_reads_as_the_problem(tmp_path, in_struct, links):
    problem = generate(links, snr_db=np.arange(links) + 0.5, names=["Büro 1", "", "007"][:links])
    arrays = to_arrays(problem) | {"names": list(problem.names), "own": {"theta_t": 1.0, "list": ["x"]}}
    text = files.octave_text({"s": arrays} if in_struct else arrays)
    assert_same_problem(load(write(tmp_path / "p.txt", text.replace("\n", " \r\n"))), problem)
    with pytest.raises(InputError, match="truncated"):
        load(
            write(tmp_path / "p.txt", text[: text.index("# name: names")].rstrip().rpartition("\n")[0] + "\n")
        )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("complex diagonal matrix\n# rows: 2\n# columns: 2\n(1,2)\n(3,0)", [[1 + 2j, 0], [0, 3]]),
        ("int32 matrix\n# ndims: 2\n 2 2\n 1\n 3\n 2\n 4", [[1, 2], [3, 4]]),
        ("double_range\n# base, limit, increment\n0 0.29999999999999999 0.1", [[0, 0.1, 0.2, 0.3]]),
        ("global matrix\n# rows: 1\n# columns: 2\n NA -Inf", [[np.nan, -np.inf]]),
        ("float complex scalar\n(0,3)", [[3j]]),
    ],
)
def test_octaves_other_kinds_of_numbers(tmp_path, text, expected):
    with open_arrays(path := write(tmp_path / "p.mat", f"# name: x\n# type: {text}\n")) as stored:
        np.testing.assert_allclose(fetch(path, stored)["x"], expected)


def test_plain_hdf5_keeps_its_axes(tmp_path):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file.update(to_arrays(generate(3)))
    assert_same_problem(load(tmp_path / "p.h5"), generate(3))


def tar(buffer):
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("p.csv"))


FOREIGN = {
    "p.npy": (saved(np.save, np.ones(3)), "single NumPy array"),
    "p.pkl": (pickle.dumps(COLUMNS), "pickle"),
    "v4.mat": (saved(scipy.io.savemat, {"x": np.ones(3)}, format="4"), "MATLAB v4"),
    "ascii.mat": (b"1 2 3\n", "does not begin as"),
    "p.csv.bz2": (bz2.compress(TEXT.encode()), "other than zip or gzip"),
    "p.tgz": (saved(tar), "other than zip or gzip"),
    "p.ods": (saved(zipped, {"content.xml": ""}), "OpenDocument"),
    "p.zip": (saved(zipped, {"a.csv": TEXT, "b.csv": TEXT}), "holds 'a.csv', 'b.csv'"),
    "p.bin": (np.arange(999.0).tobytes(), "neither text nor"),
    "p.i16": (np.arange(256, dtype="<i2").tobytes(), "neither text nor"),
    "lines.json": (b'{"x": 1}\n{"x": 2}\n', "is JSON, but neither"),
    "s.power.t001_01.r002.p2m": (b"1 0.0 2.0 1.5 40.0 -93.2 12.0\n", "InSite's power output"),
    "scene.xml": (b"<scene>\n</scene>\n", "no other format"),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_sound_file_of_another_format_is_not_called_damaged(tmp_path, name):
    content, message = FOREIGN[name]
    with pytest.raises(InputError, match=message) as error:
        load(write(tmp_path / name, content))
    assert not {"damaged", "truncated"} & set(str(error.value).replace(".", " ").split())
