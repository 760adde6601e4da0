"""Seeded property tests: a reader gives the right problem or an `InputError`, and nothing else."""

import contextlib
import csv
import gzip
import io
import json
import random
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support import tracer_files as files
from support.io_helpers import HEADER, TABLE, assert_same_problem, insite_text, save_v73, write

from ctfa_torch import InputError, generate
from ctfa_torch.io.formats.config import read_config
from ctfa_torch.io.read import load
from ctfa_torch.io.store.files import save, to_arrays
from ctfa_torch.io.store.shards import load_solution

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = 150
FORMATS = Path(__file__).parents[1] / "formats"
PROBLEM = generate(2, paths=12, snr_db=[3, 4], steps=9, names=["a", "b"])
CDL = {"los": 0, "cASD": 5, "cASA": 8, "cZSD": 3, "cZSA": 3, "powers": [0, -3.5]}
CDL |= {key: [80.5, 95] for key in ("aod", "aoa", "zod", "zoa")}

# How to make each sample, and whether damage to it can always be noticed.
SAMPLES = {
    "p.npz": (lambda path: save(PROBLEM, path), True),
    "p.mat": (lambda path: save(PROBLEM, path), True),
    "plain.mat": (lambda path: save(generate(2, paths=2, names=["a", "b"]), path), False),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"s": to_arrays(generate(1, paths=2))}), False),
    "v73.mat": (lambda path: save_v73(path, to_arrays(PROBLEM)), False),
    "p.csv": (lambda path: write(path, TABLE), False),
    "utf16.csv": (lambda path: write(path, TABLE.encode("utf-16")), False),
    "p.p2m": (lambda path: write(path, insite_text()), False),
    "p.json": (lambda path: write(path, json.dumps(CDL)), False),
    "p.csv.gz": (lambda path: write(path, gzip.compress(TABLE.encode(), mtime=0)), True),
    "p.xlsx": (lambda path: files.workbook(path, paths=csv.reader(TABLE.splitlines())), True),
    "octave.mat": (lambda path: write(path, files.octave_text(to_arrays(generate(2, paths=2)))), False),
    "qdOutput.json": (lambda path: files.qd(path, files.Site()), False),
    "e0.hdf5": (lambda path: files.raymobtime(path, files.Site()), False),
}


def damage(data, chance):
    """The bytes with a part changed, dropped or repeated, or cut short."""
    start = chance.randrange(len(data))
    end = start + chance.choice([1, 1, 1, 2, 4, 40])
    same_length = chance.randbytes(len(data[start:end]))
    marks = bytes([chance.choice(b'\0\1\xff\n",;-.e9 [')])
    middle = chance.choice(
        [same_length, same_length, marks * len(same_length), b"", 2 * data[start:end], None]
    )
    return data[:start] if middle is None else data[:start] + middle + data[end:]


@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_message_and_never_a_traceback(tmp_path, name):
    make, has_checksums = SAMPLES[name]
    make(path := tmp_path / name)
    data, expected, chance, refused = path.read_bytes(), load(path), random.Random(name), 0
    for _ in range(CASES):
        try:
            problem = load(write(path, damage(data, chance)))
        except InputError:
            refused += 1
        else:
            if has_checksums:
                assert_same_problem(problem, expected, 0)
    assert refused > CASES / 10


@pytest.mark.parametrize("name", ["result-v1.mat", "run.toml"])
def test_damaged_results_and_settings_give_a_message(tmp_path, name):
    is_result, chance, refused = name.endswith("mat"), random.Random(name), 0
    data = (
        (FORMATS / name).read_bytes() if is_result else b'steps = 10\n[a]\nout = "x.npz"\nturn = [1.5, 2]\n'
    )
    for _ in range(CASES):
        path = write(tmp_path / name, damage(data, chance))
        try:
            load_solution(path) if is_result else read_config(path, ["steps", "out", "turn"])
        except InputError:
            refused += 1
    assert refused > CASES / 10


def test_keys_of_any_shape_or_type_give_a_message_or_the_values(tmp_path):
    chance, arrays = random.Random(0), dict(np.load(FORMATS / "result-v1.npz"))
    for _ in range(CASES):
        name = chance.choice(sorted(arrays))
        shape = chance.choice([arrays[name].shape] * 4 + [(), (0,), (1,), (2,), (2, 2), (2, 3), (2, 1, 2, 3)])
        kind = chance.choice(["f2", ">f8", "g", "c8", "i1", "u8", "?", "U3", "S3", "M8[s]", "f8,f8"])
        with np.errstate(invalid="ignore"):
            value = np.full(
                shape, chance.choice([0, 1, -1, 2] + [np.nan, np.inf] * (kind[-2:] == "f8"))
            ).astype(kind)
        np.savez(tmp_path / "r.npz", **arrays | {name: value})
        with contextlib.suppress(InputError):
            problem = load_solution(tmp_path / "r.npz").problem
            assert_same_problem(load(tmp_path / "r.npz", trust_units=True), problem, 0)
            if name in ("theta_t", "phi_r", "snr_db", "duration"):
                np.testing.assert_array_equal(np.asarray(getattr(problem, name)).flat[0], value.flat[0])


@pytest.mark.parametrize("seed", range(60))
def test_a_random_table_in_a_random_dialect_gives_the_numbers_in_it(tmp_path, seed):
    chance = random.Random(seed)
    names = chance.sample(
        ["7", "007", "1.0", "Zoë", "a;b", "c,d", 'the "hall"', "=A1", "#3", "NaN", "x y"], 4
    )
    spans = (-130, -40), (-180, 180), (-180, 360), (-90, 90), (0, 360), (-90, 90)
    paths = [[chance.choice(names), *(round(chance.uniform(*span), 3) for span in spans)] for _ in range(12)]
    mark, order, text = chance.choice(".,"), chance.sample(range(8), 8), io.StringIO()
    writer = csv.writer(
        text,
        delimiter=chance.choice(",;\t|"),
        lineterminator=chance.choice(["\n", "\r\n", "\r"]),
        quoting=chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerows(chance.choice([[], [["Paths of link 3"], []]]))
    header = [chance.choice([str.upper, str.title, str])(title) for title in HEADER.split(",")]
    spell = chance.choice(["{}", "{:.3f}", "{:+.6E}", " {} "]).format
    for row in [header, *([name, *(spell(n).replace(".", mark) for n in rest)] for name, *rest in paths)]:
        writer.writerows([[[*row, "other"][place] for place in order], *[[""] * 8] * (chance.random() < 0.1)])
    encoding = chance.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    problem = load(write(tmp_path / "t.csv", text.getvalue().encode(encoding)), noise_dbm=0)

    assert problem.names == tuple(dict.fromkeys(path[0] for path in paths))
    for link, name in enumerate(problem.names):
        expected = np.array([path[1:] for path in paths if path[0] == name]).T
        gain = problem.path_response[link].numpy() * 10 ** (float(problem.snr_db[link]) / 20)
        count = expected.shape[1]
        np.testing.assert_allclose(
            gain[:count], 10 ** (expected[0] / 20) * np.exp(1j * np.radians(expected[1]))
        )
        assert not gain[count:].any()
        angles = np.degrees(
            [
                a[link, :count].numpy()
                for a in (problem.phi_t, problem.theta_t, problem.phi_r, problem.theta_r)
            ]
        )
        np.testing.assert_allclose(angles.T, [0, 90, 180, 90] + expected[2:].T * [1, -1, 1, 1], atol=1e-9)
