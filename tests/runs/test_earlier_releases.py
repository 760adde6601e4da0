"""Runs that releases 0.1 and 0.2 left unfinished. Those releases wrote the folders in tests/formats."""

import shutil
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from ctfa_torch import Generated, InputError, Settings, generate, load_summary, solve, solve_sharded
from ctfa_torch.cli import main
from ctfa_torch.io.store.shards import load_solution
from ctfa_torch.runs import folder as run_folder
from ctfa_torch.runs import sharded
from ctfa_torch.study import curves

pytestmark = pytest.mark.filterwarnings("ignore:An antenna can move")

SIZES = {"steps": 2, "duration": 2.0, "tx": 1, "rx": 1, "paths": 2}
ON_TORCH = {"device": "cpu", "engine": "torch"}
FLAGS = [word for name, value in (SIZES | ON_TORCH).items() for word in (f"--{name}", value)]
BOTH = pytest.mark.parametrize("release", ["0.1", "0.2"])


def unfinished(release, name, tmp_path):
    stored = Path(__file__).parents[1] / "formats" / f"unfinished-{release}" / name
    return Path(shutil.copytree(stored, tmp_path / name))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*.npz")}


def kept(before, folder):
    return {name for name, data in contents(folder).items() if before.get(name) == data}


@BOTH
def test_shards_resume(release, tmp_path):
    before = contents(out := unfinished(release, "shards", tmp_path))
    with pytest.raises(InputError, match="another run: seed is 0 there and 1 here. Give"):
        solve_sharded(Generated(3, **SIZES), out, seed=1, **ON_TORCH)
    solve_sharded(Generated(3, **SIZES), out, **ON_TORCH)
    assert kept(before, out) == {"shard-000000.npz"}
    wanted = solve(generate(3, **SIZES), scheme="fixed", **ON_TORCH).throughput
    assert load_solution(out).fixed_throughput.tolist() == pytest.approx(wanted.tolist())


@BOTH
def test_labels_resume(release, tmp_path):
    before = contents((out := unfinished(release, "labels", tmp_path)) / "training")
    words = [
        "train",
        "--data-only",
        "--labels",
        "4",
        "--antennas",
        "1x1",
        "--teacher",
        "fast",
        "--device",
        "cpu",
    ]
    assert main([*words, "--data", out, "--out", tmp_path / "m.safetensors"]) == 0
    assert kept(before, out / "training") == {"shard-000000.npz"}
    assert [len(load_solution(out / split)) for split in ("training", "validation", "test")] == [4, 1, 1]


@pytest.mark.parametrize(
    ("release", "flags", "sound"),
    [
        ("0.1", "--schemes ctfa", {"0_fixed_0_2.npz", "0_ctfa.fast_0_2.npz"}),
        ("0.2", "--schemes static --max-doppler 0.1", {"0_fixed_0_2.npz"}),
    ],
)
def test_a_sweep_resumes_and_solves_corrected_curves_again(
    release, flags, sound, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(curves, "save_both", lambda figure, stem: None)
    before = contents(out := unfinished(release, "sweep", tmp_path))
    words = ["sweep", "--vary", "snr_db=0,10", "--links", 2, *flags.split(), *FLAGS, "--out", out]
    assert main(words) == 0
    assert kept(before, out) == sound and len(after := contents(out / "parts")) == 4
    assert ("Solving 2 plans" in capsys.readouterr().err) == (release == "0.2")
    assert main(words) == 0
    assert contents(out / "parts") == after and "again" not in capsys.readouterr().err


def test_shards_of_several_users_are_solved_again_once(tmp_path):
    before = contents(out := unfinished("0.2", "users", tmp_path))
    options = {"scheme": "fixed", **ON_TORCH}

    def resume():
        return solve_sharded(Generated(3, users=2, **SIZES), out, summary_only=True, **options)

    with pytest.warns(UserWarning, match="Solving 2 plans .* again.*several users"):
        summary = resume()
    assert not kept(before, out)
    np.testing.assert_allclose(
        summary.throughput, solve(generate(3, users=2, **SIZES), **options).throughput, 1e-5
    )
    with warnings.catch_warnings(action="error"):
        resume()


def as_release(release, monkeypatch, *args, **options):
    with monkeypatch.context() as patch:
        for module in sharded, run_folder:
            patch.setattr(module, "__version__", release, raising=False)
        solve_sharded(*args, **options)


@pytest.mark.parametrize(
    ("changes", "subject"),
    [
        ({}, None),
        ({"region_tx": (0.4, 0)}, None),
        ({"max_doppler": 0.1}, None),
        ({"max_speed_rx": 0}, None),
        ({"region_tx": (0.4, 1e-5)}, "thin regions"),
        ({"max_speed": 0.002}, "short reaches"),
        ({"start_tx": [[0, 0.06], [0.12, 0.06]]}, "rows that span"),
        ({"start_velocity_rx": [[0.001, 0]]}, "start in motion"),
    ],
)
def test_only_what_a_correction_touches_is_solved_again(changes, subject, tmp_path, monkeypatch):
    problem = generate(1, **SIZES | {"tx": 2} | changes)
    options = {"max_iterations": 0, "starts": 0, "warm_start": "none", **ON_TORCH}
    as_release("0.2.0", monkeypatch, problem, tmp_path, **options)
    before = contents(tmp_path)
    with warnings.catch_warnings(record=True, action="always") as caught:
        solve_sharded(problem, tmp_path, **options)
    said = [str(warning.message) for warning in caught if "again" in str(warning.message)]
    if subject is None:
        assert kept(before, tmp_path) and not said
    else:
        assert not kept(before, tmp_path) and subject in said[0]


@pytest.mark.filterwarnings("ignore:Solving")
def test_a_stopped_correction_leaves_no_mixture_and_spares_other_shards(tmp_path, monkeypatch):
    velocity = np.array([1, 0, 1])[:, None, None] * [[0.001, 0]]
    problem, options = generate(3, start_velocity_tx=velocity, **SIZES), {"scheme": "fixed", **ON_TORCH}
    as_release("0.2.0", monkeypatch, problem, tmp_path, shard_size=1, **options)
    before = contents(tmp_path)

    def stop_at(links):
        def press(finished, total):
            if finished == links:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            solve_sharded(problem, tmp_path, progress=press, **options)

    stop_at(1)
    assert contents(tmp_path) == before
    stop_at(2)
    with pytest.raises(InputError, match="not complete"):
        load_summary(tmp_path)
    assert len(solve_sharded(problem, tmp_path, **options).status) == 3
    assert kept(before, tmp_path) == {"shard-000001.npz"}


def test_a_record_from_before_a_setting_or_a_key_means_its_default(tmp_path):
    run_folder.check_same(tmp_path, {"point": {}}, {"point": asdict(Settings()) | {"users": None}})
    with pytest.raises(InputError, match="end_at_rest is False there and True here"):
        run_folder.check_same(tmp_path, {}, {"end_at_rest": True})
