"""`ctfa doctor --build` with the NVRTC that CUDA builds of torch bring. Each is installed into build/."""

import os
import re
import subprocess
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

import pytest
from support.v2_cases import random_v2

from ctfa_torch import generate, save
from ctfa_torch.engines.variant import Variant

ROOT = Path(__file__).parents[2]
PACKAGES = {
    "12.6.77": ["nvidia-cuda-nvrtc-cu12==12.6.77", "cuda-bindings==12.8.0"],  # torch 2.7; our oldest bindings
    "12.8.93": ["nvidia-cuda-nvrtc-cu12==12.8.93", "cuda-bindings==12.9.4"],  # torch 2.8 to 2.10
    "13.0.88": ["nvidia-cuda-nvrtc==13.0.88", "cuda-bindings==13.0.3"],  # torch 2.11 and later
}
PROBLEMS = {
    "default": generate(1),
    "every model": random_v2(0, 1, users=2, near=True, sight=True, subcarriers=2, start_rx=1),
}

pytestmark = pytest.mark.skipif(sysconfig.get_platform() != "linux-x86_64", reason="needs these wheels")


def environment_with(nvrtc):
    folder = ROOT / "build" / f"nvrtc-{nvrtc}"
    if not (installed := folder / "installed").exists():
        pip = sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile", "--upgrade"
        subprocess.run([*pip, "--target", folder, *PACKAGES[nvrtc]], check=True)
        installed.touch()
    # As a CUDA build of torch does, load the library before the bindings look for one.
    (library,) = folder.glob("nvidia/*/lib/libnvrtc.so.*")
    paths = {"PYTHONPATH": f"{folder}:{ROOT}", "LD_LIBRARY_PATH": library.parent, "LD_PRELOAD": library}
    return os.environ | paths


def version_that_compiles(environment, cache):
    """From the head of some PTX, so that another NVRTC on this machine cannot pass for the one asked for."""
    code = (
        "from ctfa_torch.engines import kernel, nvrtc\n"
        "print(nvrtc.image(kernel.Program('empty', 'a.cu', {'a.cu': b'// nothing'}, []), 'compute_80'))"
    )
    environment = environment | {"CTFA_CACHE": cache}
    ptx = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    return re.search(r"release [\d.]+, V([\d.]+)", ptx)[1]


@pytest.mark.parametrize(
    ("nvrtc", "target", "name"),
    [
        ("12.6.77", "sm_75", "default"),
        ("12.8.93", "sm_120", "default"),
        ("12.8.93", "sm_80", "every model"),
        ("13.0.88", "sm_75", "default"),
        ("newest", "sm_90", "every model"),
    ],
)
def test_doctor_builds_every_entry_point_for_a_gpu_that_is_not_here(nvrtc, target, name, tmp_path):
    environment = environment_with(nvrtc) if nvrtc in PACKAGES else dict(os.environ)
    assert version_that_compiles(environment, tmp_path) == (
        nvrtc if nvrtc in PACKAGES else version("nvidia-cuda-nvrtc")
    )
    save(PROBLEMS[name], tmp_path / "problem.npz")
    command = [sys.executable, "-m", "ctfa_torch", "doctor", "--build", target, "--like", "problem.npz"]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for path, double in zip(re.findall("Ready: (.*)", done.stdout), (False, True), strict=True):
        image, variant = Path(path).read_bytes(), Variant.of_problem(PROBLEMS[name])._replace(double=double)
        assert image.startswith(b"\x7fELF")
        assert all(f".text.{entry}\0".encode() in image for entry in variant.entry_points)
