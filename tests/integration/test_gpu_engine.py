"""All of the GPU engine that can be tested without a GPU. It needs the `cuda` extra and g++."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from ctfa_torch.cli import main

TESTS = Path(__file__).parents[1]


def run_on_stand_in(*options, **environment):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        TESTS / "support" / "on_stand_in_driver.py",
        *options,
    ]
    done = subprocess.run(
        command, cwd=TESTS.parent, env=os.environ | environment, capture_output=True, text=True
    )
    print(done.stdout)
    assert done.returncode == 0, done.stdout + done.stderr[-5000:]


def test_whole_solves_run_through_the_real_launcher():
    run_on_stand_in()


def test_the_one_lane_build_keeps_to_its_memory():
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    run_on_stand_in(
        *("-s", "-k", "referee or every_model or long_plan"),
        STAND_IN_FLAGS="-fsanitize=address",
        LD_PRELOAD=" ".join(libraries),
        ASAN_OPTIONS="detect_leaks=0",
    )


@pytest.mark.parametrize(("target", "message"), [("80", "such as sm_80"), ("sm_20", "not for sm_20")])
def test_doctor_refuses_a_target_that_it_cannot_build(target, message, capsys):
    assert main(["doctor", "--build", target]) == 2
    assert message in capsys.readouterr().err


def test_doctor_reports_on_this_machine(capsys):
    assert main(["doctor", "--device", "cpu"]) == 0
    report = {line[:14].strip(): line[15:] for line in capsys.readouterr().out.splitlines()}
    assert report["engine"] == "kernel" and report["compiler"].endswith("-bit vectors")
    assert report["QCQP clarabel"].startswith("works") and report["one CPU core"].endswith("links/s")


def test_doctor_fails_and_goes_on_when_a_check_does(monkeypatch, capsys):
    monkeypatch.setattr("ctfa_torch.api.doctor._TIMED_SECONDS", 0)
    monkeypatch.setattr("ctfa_torch.api.doctor._compare_plans", lambda *_: "")
    monkeypatch.setattr("ctfa_torch.solvers.mm.qcqp.joint_native.best_shift", lambda qcqp, _: 0 * qcqp.slope)
    assert main(["doctor", "--device", "cpu"]) == 1
    said = capsys.readouterr().out
    assert "QCQP native    FAILED" in said and "all cores" in said
