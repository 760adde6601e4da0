"""Compilers: the extra's with no other in sight, and builds for the machines that CI may not have."""

import os
import platform
import re
import shutil
import subprocess
import sys

import pytest
from support import model_kinds

from ctfa_torch import generate, load_solution, solve, verify
from ctfa_torch.engines import cpu_kernel
from ctfa_torch.engines.compiled import kernel_program
from ctfa_torch.engines.variant import Variant

TARGETS = {
    "x86_64-windows-gnu": (b"MZ", ["-march=x86_64_v3"]),
    "aarch64-macos": (b"\xcf\xfa\xed\xfe", ["-fPIC"]),
    "aarch64-linux-gnu": (b"\x7fELF", ["-fPIC"]),
}


def test_the_kernel_runs_with_no_compiler_on_the_path(tmp_path):
    environment = os.environ | {"PATH": str(tmp_path), "CXX": "", "CTFA_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "ctfa_torch", "solve", "--links", "128", "--out", tmp_path / "r.npz"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    found, wanted = load_solution(tmp_path / "r.npz"), solve(generate(128), engine="kernel")
    assert found.settings.engine == "kernel" and verify(found.problem, found, continuous=True)
    assert found.gain == pytest.approx(wanted.gain, abs=2e-3)

    command += ["--objective", f"{model_kinds.__file__}:water_filling"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    assert list((tmp_path / "cache").glob("model-*"))
    assert load_solution(tmp_path / "r.npz").gain == pytest.approx(wanted.gain, abs=5e-3)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    "variant", [Variant(2, 2), Variant(2, 1, 2, True, True, True, True)], ids=lambda v: v.name
)
def test_the_kernel_compiles_for_other_platforms(target, variant, tmp_path):
    magic, flags = TARGETS[target]
    library = cpu_kernel.build(
        kernel_program(variant), tmp_path / "kernel.out", cpu_kernel.zig(), ["-target", target, *flags]
    )
    assert library.startswith(magic) and all(name.encode() in library for name in variant.entry_points)


@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("g++"), reason="needs GCC for x86-64")
def test_no_vector_move_relies_on_the_alignment_of_gccs_stack(tmp_path):
    """GCC 12 crashed on five antennas with AVX-512, where it copied ten doubles off a misaligned stack."""
    cpu_kernel.build(
        kernel_program(Variant(3, 2)), tmp_path / "kernel.so", ["g++"], ["-march=skylake-avx512", "-fPIC"]
    )
    code = subprocess.check_output(["objdump", "-d", tmp_path / "kernel.so"], text=True)
    assert re.search(r"vmovups .*\(%.*zmm", code) and not re.findall(r"vmov(?:ap|dqa).*\(%", code)
