"""Fuzz one parser with atheris. Any outcome but a problem or an `InputError` is a fault.

    pip install atheris
    PYTHONPATH=tests python tests/io/fuzz_readers.py table CORPUS/ -max_total_time=600

The size limits are lowered to 32 MiB, so that memory past them shows at once.
"""

import contextlib
import gzip
import io
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris
import numpy as np
import scipy.io
import torch  # noqa: F401  # first, so that it is not instrumented
from support import tracer_files as files

with atheris.instrument_imports(include=["ctfa_torch.io"]):
    from ctfa_torch.io import limits, read
    from ctfa_torch.io.measurements.read import read_measurements
    from ctfa_torch.io.measurements.rig_values import settled
    from ctfa_torch.io.options import ReadOptions
    from ctfa_torch.io.store.files import to_arrays

from support.io_helpers import TABLE

from ctfa_torch import InputError, generate

SITE = files.Site(counts=(2, 0, 1, 2))
ARRAYS = to_arrays(generate(2, paths=2, names=["a", "b"]))
MODELS = {"distance": (1, 2), "line_of_sight": True, "max_doppler": 1, "delay_spread": 1e-8}
NEWER = to_arrays(generate(2, paths=2, users=2, bandwidth=1e7, subcarriers=2, region_tx=(0.2, 0), **MODELS))
OPTIONS = (
    {},
    {"frequency": files.FREQUENCY, "strongest": 1, "skip_blocked": True},
    {"users": 2, "tx_orientation": (10, 20, 30)},
    {"near_field": True, "frequency": files.FREQUENCY},
    {"motion": True, "bandwidth": 1e7, "subcarriers": 2},
)
NEXT = b"\n=====\n"  # between the files of one input


def saved(save, *arguments, **keywords):
    save(buffer := io.BytesIO(), *arguments, **keywords)
    return buffer.getvalue()


def table(folder):
    columns = SITE.columns()
    names = ["user", "tx", "Frequency", "PathLoss", "PhaseShift", "AOD", "aod_el", "AzArr", "ZOA", "tau"]
    renamed = dict(zip(names, [columns["link"], 1, 28e9, *list(columns.values())[1:]], strict=True))
    texts = TABLE, TABLE.replace(",", ";").replace(".", ","), files.csv_text(renamed, "\t")
    return [text.encode() for text in texts] + [TABLE.encode("utf-16")], lambda data: {"p.csv": data}


def mat5(folder):
    seeds = [saved(scipy.io.savemat, ARRAYS | {"names": np.array(["a", "b"], object)})]
    seeds += [saved(scipy.io.savemat, {"s": ARRAYS}), saved(scipy.io.savemat, ARRAYS, do_compression=True)]
    seeds += [
        saved(scipy.io.savemat, arrays) for arrays in (files.sionna_arrays(SITE), SITE.columns(), NEWER)
    ]
    seeds += [(files.deepmimo_v3(folder / "v3", SITE) / "BS1_UE_0-2.mat").read_bytes()]
    return seeds, lambda data: {"BS1_UE_0-2.mat" if b"channels" in data else "p.mat": data}


def zipped(folder):
    """Each input is an archive, or members of one, since the fuzzer cannot mend checksums."""

    def pack(data):
        if NEXT not in data:
            return {"p.zip": data}
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name, _, content in (part.partition(b"\n") for part in data.split(NEXT)):
                archive.writestr(name[:200].decode("latin-1").replace("\0", "") or "x", content)
        return {"p.zip": buffer.getvalue()}

    episode = dict(np.load(files.raymobtime(folder / "e.npz", SITE)))
    members = [
        {f"{name}.npy": saved(np.save, value) for name, value in arrays.items()}
        for arrays in (ARRAYS, NEWER, files.sionna_arrays(SITE), episode | {"x": np.ones(1)})
    ]
    members += [
        {f"s/{file.name}": file.read_bytes() for file in files.deepmimo(folder / "s", SITE).iterdir()}
    ]
    seeds = [NEXT.join(name.encode() + b"\n" + content for name, content in each.items()) for each in members]
    return [*seeds, saved(np.savez_compressed, **ARRAYS), gzip.compress(TABLE.encode())], pack


def octave(folder):
    arrays = ARRAYS | {"names": ["a", "b"]}
    more = "# name: d\n# type: diagonal matrix\n# rows: 1\n# columns: 1\n2\n"
    more += "# name: fc\n# type: double_range\n# base, limit, increment\n1 3 1\n"
    texts = (
        files.octave_text(arrays) + more,
        files.octave_text({"s": arrays}),
        files.octave_text(NEWER),
        files.octave_text(SITE.columns()),
    )
    return [text.encode() for text in texts], lambda data: {"p.mat": data}


def insite(folder):
    def name(data):
        kinds = ("cir", "doa", "dod") if NEXT in data else ("paths",)
        return {
            f"s.{kind}.t001_01.r002.p2m": part for kind, part in zip(kinds, data.split(NEXT), strict=False)
        }

    paths, *trio = (file.read_bytes() for file in files.insite(folder, SITE).values())
    return [paths, NEXT.join(trio)], name


def json_files(folder):
    seeds = [files.qd(folder / "q", SITE, with_travel).read_bytes() for with_travel in (False, True)]
    seeds += [
        b'{"los":0,"cASD":5,"cASA":8,"cZSD":3,"cZSA":3,"powers":[0],"aod":[1],"aoa":[2],"zod":[3],"zoa":[4]}'
    ]
    return seeds, lambda data: {"p.json": data}


def ray_texts(folder):
    qd = files.qd_texts(folder / "q", SITE, times=4) / "Tx0Rx9.txt"
    seeds = [file.read_bytes() for file in (qd, files.winprop(folder / "w", SITE, frequency=True))]
    return seeds, lambda data: {"p.str" if b"PATH" in data else "Tx0Rx1.txt": data}


def measurements(folder):
    """A table, and after it any Touchstone file that it names."""

    def rows(header, row):
        return "".join(f"{line}\n" for line in [header, *(row.format(n) for n in range(9))]).encode()

    seeds = [
        rows("tx_x_m,tx_y_m,rx_x_m,rx_y_m,frequency_hz,real,imag", "0.0{0},0,0.1,0.0{0},7.5e9,0.{0},-1e-2"),
        rows("link;tx_x_mm;freq_ghz;S21 (dB);phase_deg", "a;{0},5;7,5;-4{0};1{0}°"),
        rows("tx_x_m,tx_z_m,y,pol,s31_mag,s31_deg,s11_db", "-0.0{0},0.0{0},{0},V,0.{0},1{0},-9"),
        rows("tx_x_m\tfile", "0.0{0}\tp.s2p") + NEXT + rows("# GHz S RI R 50", "7.{0} 0 0 0.{0} 1 0 1 0 0"),
    ]
    return seeds, lambda data: dict(zip(("m.csv", "p.s2p"), data.split(NEXT), strict=False))


TARGETS = {f.__name__: f for f in (table, mat5, zipped, octave, insite, json_files, ray_texts, measurements)}


def main(target, corpus, *flags):
    limits.MAX_UNPACKED_BYTES = limits.MAX_TEXT_BYTES = 2**25
    warnings.simplefilter("ignore")

    def one(data):
        written = [
            folder / name for name, content in lay_out(data).items() if (folder / name).write_bytes(content)
        ]
        path = written[0] if written else folder / "absent"
        with contextlib.suppress(InputError):
            if target != "measurements":
                read.load(path, **OPTIONS[len(data) % len(OPTIONS)])
            elif (found := read_measurements(path, ReadOptions(), None)).measured.any():
                settled(found, {}, trust_units=False)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        seeds, lay_out = TARGETS[target](folder)
        Path(corpus).mkdir(exist_ok=True)
        for number, seed in enumerate(seeds):
            Path(corpus, f"seed{number}").write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, "-timeout=20", "-rss_limit_mb=1024", *flags], one)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
