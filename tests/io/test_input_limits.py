"""Files that claim more than the limits are refused before they take memory."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from support.io_helpers import HEADER, TABLE, save_v73, write

from ctfa_torch import InputError, generate
from ctfa_torch.core.problem import ANGLES
from ctfa_torch.io import limits
from ctfa_torch.io.read import load
from ctfa_torch.io.store.files import save, to_arrays


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def assert_refused_cheaply(source, message, most=2e6, **options):
    def work():
        with pytest.raises(InputError, match=message):
            load(source, **options)

    assert peak_bytes(work) < most


def zeros(shape):
    return dict.fromkeys((*ANGLES, "path_gains"), np.zeros(shape, np.int8))


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(("shape", "message"), [((10**5, 10), "limit is 16 MiB"), ((1, 10**6), "1,024")])
def test_well_packed_files_past_a_limit(tmp_path, monkeypatch, suffix, shape, message):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**24)
    path = tmp_path / f"p.{suffix}"
    if suffix == "npz":
        np.savez_compressed(path, **zeros(shape))
    else:
        scipy.io.savemat(path, zeros(shape), do_compression=True)
    assert_refused_cheaply(path, message)


def test_an_npy_header_that_lies(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 5)}
    )
    with zipfile.ZipFile(tmp_path / "p.npz", "w") as archive:
        archive.writestr("theta_t.npy", header.getvalue())
    assert_refused_cheaply(tmp_path / "p.npz", "claims shape")


def test_a_matlab_variable_that_unpacks_to_more_than_it_claims(tmp_path):
    arrays = zeros((2, 3))
    scipy.io.savemat(tmp_path / "rest.mat", {name: arrays[name] for name in list(arrays)[1:]})
    scipy.io.savemat(tmp_path / "one.mat", {"theta_t": arrays["theta_t"]})
    packed = zlib.compress((tmp_path / "one.mat").read_bytes()[128:] + bytes(10**7))
    content = (tmp_path / "rest.mat").read_bytes() + struct.pack("<II", 15, len(packed)) + packed
    assert_refused_cheaply(write(tmp_path / "p.mat", content), "not of the size that it claims")


def test_hdf5_arrays_that_were_never_written(tmp_path):
    save_v73(path := tmp_path / "p.mat", {})
    with h5py.File(path, "r+") as file:
        for name in zeros(1):
            file.create_dataset(name, (5, 10**10), float, chunks=(5, 100))
    assert_refused_cheaply(path, "limit is 4,096 MiB")


@pytest.mark.parametrize("kind", ["external link", "soft link", "external storage", "virtual"])
def test_hdf5_references_to_other_files_are_not_followed(tmp_path, kind):
    save_v73(other := tmp_path / "other.mat", {"snr_db": 3.0})
    save_v73(path := tmp_path / "p.mat", zeros((2, 3)))
    with h5py.File(path, "r+") as file:
        if kind == "external link":
            file["snr_db"] = h5py.ExternalLink(other, "snr_db")
        elif kind == "soft link":
            file["#hidden"], file["snr_db"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/#hidden/snr_db")
        elif kind == "external storage":
            file.create_dataset("snr_db", (1, 1), "u1", external=[(other, 0, 1)])
        else:
            layout = h5py.VirtualLayout((1, 1), float)
            layout[:] = h5py.VirtualSource(other, "snr_db", (1, 1))
            file.create_virtual_dataset("snr_db", layout)
    assert_refused_cheaply(path, "never followed")


def test_tables_and_draws_past_a_limit(tmp_path, monkeypatch):
    assert_refused_cheaply("CDL-A", "limit is 4,096 MiB", links=10**8)
    with (tmp_path / "huge.csv").open("w") as file:
        file.write(TABLE)
        file.truncate(2**28 + 1)
    assert_refused_cheaply(tmp_path / "huge.csv", "limit is 256 MiB")
    rows = [f"{name},-60,0,10,20,30,40" for name in ["wide"] * 1025 + list(range(1000))]
    path = write(tmp_path / "wide.csv", "\n".join([HEADER, *rows]))
    assert_refused_cheaply(path, "1,025 paths.*--strongest", links=1)
    assert load(path, links=1, strongest=8).theta_t.shape == (1, 8)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2**24)
    assert_refused_cheaply(path, "Padding 1,001 links")


@pytest.mark.parametrize("paths", [5, 12])
def test_a_range_of_links_takes_only_its_own_memory(tmp_path, paths):
    problem = generate(30_000 if paths == 5 else 25_000, paths=paths)
    save(problem, tmp_path / "p.npz")
    size = sum(array.nbytes for array in to_arrays(problem).values())
    assert peak_bytes(lambda: load(tmp_path / "p.npz", select=slice(20_000, 20_100))) < size / 10


def test_sionna_arrays_of_countless_links_with_no_paths(tmp_path):
    np.savez(
        tmp_path / "p.npz", **dict.fromkeys(ANGLES, np.empty((10**9, 0))), a=np.empty((10**9, 0), complex)
    )
    assert_refused_cheaply(tmp_path / "p.npz", "1,000,000,000 links")
