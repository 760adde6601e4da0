"""MATLAB v7.3 files from an independent writer."""

import numpy as np
import pytest
from support.io_helpers import assert_same_problem

import ctfa_torch
from ctfa_torch.io.read import load, read

hdf5storage = pytest.importorskip("hdf5storage")


@pytest.mark.parametrize("in_struct", [False, True])
@pytest.mark.parametrize(("links", "l_rx", "l_tx"), [(3, 4, 5), (4, 4, 4), (1, 3, 3), (3, 2, 1), (700, 4, 5)])
def test_a_file_from_hdf5storage_loads(tmp_path, links, l_rx, l_tx, in_struct):
    random = np.random.default_rng(links)
    angles = [random.uniform(0, 3, (links, paths)) for paths in (l_tx, l_tx, l_rx, l_rx)]
    response = random.normal(size=(links, l_rx, l_tx, 2)) @ [1, 1j]
    names = [f"Büro {link} 室" for link in range(links)] if links < 10 else None
    limits = {"snr_db": np.arange(links) / 7, "steps": 40.0, "start_tx": np.array([[0, 0.01], [0.1, 0.03]])}
    expected = ctfa_torch.Problem(*angles, response, names=names, **limits)

    variables = dict(zip(("theta_t", "phi_t", "theta_r", "phi_r"), angles, strict=True)) | limits
    variables["path_response"] = np.squeeze(response)
    if names:
        variables["names"] = np.array(names, object)
    path = tmp_path / "links.mat"
    content = {"links": variables} if in_struct else variables
    hdf5storage.savemat(str(path), content, format="7.3", store_python_metadata=False)
    assert_same_problem(load(path), expected)
    assert "MATLAB v7.3" in read(path)[1]
