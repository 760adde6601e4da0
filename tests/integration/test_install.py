"""The package, installed away from the checkout, does the main job."""

import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run(*words, cwd):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


def test_the_wheel_carries_every_source_and_model(wheel):
    tracked = run("git", "ls-files", "ctfa_torch", "models", cwd=ROOT).splitlines()
    wanted = {f"ctfa_torch/{name.removeprefix('ctfa_torch/')}" for name in tracked}
    assert {".safetensors", ".cpp", ".hpp", ".typed"} <= {Path(name).suffix for name in wanted}
    with zipfile.ZipFile(wheel) as archive:
        assert wanted <= set(archive.namelist())
        assert all(name.startswith("ctfa_torch") for name in archive.namelist())


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_main_job_runs_from_an_install(origin, wheel, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    home = tmp_path / "env"
    venv.create(home)
    python, ctfa = home / "bin" / "python", home / "bin" / "ctfa"
    source = wheel if origin == "wheel" else f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", source, cwd=tmp_path)
    # Borrow torch and the rest. A folder named in a .pth file does not bring its own editable installs.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    assert run(python, "-c", "import ctfa_torch; print(ctfa_torch.__file__)", cwd=tmp_path).startswith(
        str(home)
    )

    shutil.copy(ROOT / "data" / "street-canyon-7.5ghz.csv", tmp_path / "paths.csv")
    problem = ["paths.csv", "--links", "4"]
    options = ["--warm-start", "learned", "--engine", "kernel", "--logdir", "log"]
    summary = run(ctfa, "solve", *problem, *options, "--out", "r.npz", cwd=tmp_path)
    assert "learned start" in summary and "kernel engine" in summary
    assert "every limit holds" in run(ctfa, "verify", *problem, "r.npz", "--continuous", cwd=tmp_path)
    run(ctfa, "plot", "r.npz", "--out", "r.png", cwd=tmp_path)
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG") and any(tmp_path.glob("log/events*"))
