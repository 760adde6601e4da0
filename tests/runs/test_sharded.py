"""Sharded runs: what they hold, how they resume, and what they refuse."""

import csv
import errno
import json
import re
import shutil
import signal
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import torch

from ctfa_torch import InputError, Interrupted, Settings, generate, solve
from ctfa_torch.core.solution import TENSORS
from ctfa_torch.io.store.files import save
from ctfa_torch.io.store.model_file import shipped_path
from ctfa_torch.io.store.shards import (
    Manifest,
    iter_solutions,
    load_links,
    load_solution,
    load_summary,
    sample_of,
)
from ctfa_torch.runs import folder as writer
from ctfa_torch.runs import sources
from ctfa_torch.runs.executor import Executor
from ctfa_torch.runs.sharded import check_fits, solve_sharded, solve_spread
from ctfa_torch.runs.sources import Generated, read_source
from ctfa_torch.runtime.solve import solve as solve_part

LINKS, LIMITS = 10, {"steps": 4, "duration": 1.0}
QUICK = Settings(method="bcd-mm", qcqp="native", max_iterations=1, inner_iterations=1, device="cpu")
FROM_REST = {"warm_start": "none"}  # the network's single precision rounds differently in each batch


def run(folder, source=None, settings=QUICK, **options):
    return solve_sharded(
        source or Generated(LINKS, **LIMITS), folder, settings, **{"shard_size": 4} | FROM_REST | options
    )


def assert_same(found, wanted, tolerance=0.0):
    assert found.status == wanted.status
    assert torch.equal(found.problem.theta_t.nan_to_num(), wanted.problem.theta_t.nan_to_num())
    for name in TENSORS:
        torch.testing.assert_close(
            getattr(found, name), getattr(wanted, name), rtol=0, atol=tolerance, equal_nan=True
        )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return Path(shutil.copytree(finished, tmp_path / "run"))


@pytest.fixture
def solved(monkeypatch):
    """The size of each problem that `solve` is given."""
    sizes = []

    def counting(problem, *args, **kwargs):
        sizes.append(len(problem))
        return solve_part(problem, *args, **kwargs)

    monkeypatch.setattr("ctfa_torch.runs.sharded.solve", counting)
    return sizes


def test_shards_hold_the_result_of_one_solve(finished):
    whole = solve(generate(LINKS, **LIMITS), QUICK, **FROM_REST)
    assert whole.gain > 0
    assert [len(part) for part in iter_solutions(finished)] == [4, 4, 2]
    assert_same(load_links(finished), whole, 1e-8)
    assert_same(load_links(finished, 3, 9), whole[3:9], 1e-8)
    assert_same(load_solution(finished / "shard-000001.npz"), whole[4:8], 1e-8)
    assert load_summary(finished).gain == pytest.approx(whole.gain)


@pytest.mark.parametrize("shard_size", [1, 7])
def test_a_fast_plan_does_not_depend_on_its_shard(tmp_path, shard_size):
    settings = Settings(device="cpu", seed=3)
    run(tmp_path, Generated(20, seed=5), settings, shard_size=shard_size, warm_start="auto")
    found = load_links(tmp_path)
    whole = solve(generate(20, seed=5), found.settings)
    torch.testing.assert_close(found.throughput, whole.throughput, rtol=1e-4, atol=0)


def test_summary_only_keeps_every_throughput_and_a_few_plans(finished, tmp_path):
    summary, whole = run(tmp_path, summary_only=True), load_links(finished)
    assert summary.throughput.tolist() == whole.throughput.tolist()
    assert_same(load_solution(sample_of(tmp_path)), whole[:4])
    assert sample_of(finished) is None
    assert (tmp_path / "shard-000001.npz").stat().st_size < 3000
    with pytest.raises(InputError, match="only a summary"):
        next(iter_solutions(tmp_path))
    sample_of(tmp_path).unlink()
    run(tmp_path, summary_only=True)
    assert_same(load_solution(sample_of(tmp_path)), whole[:4])


@pytest.mark.parametrize("summary_only", [False, True])
def test_names_and_a_bad_link_reach_the_table(tmp_path, summary_only):
    problem = generate(5, **LIMITS, names=["=1+1", "b,c", "é", "d", "a longer name"])
    problem.theta_t[3, 0] = torch.nan
    summary = run(tmp_path, problem, summary_only=summary_only)
    assert tuple(summary.names) == problem.names
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text("utf-8-sig").splitlines()))
    assert [row["name"] for row in rows] == ["'=1+1", *problem.names[1:]]
    assert [row["status"] == "invalid_input" for row in rows] == [False, False, False, True, False]
    np.testing.assert_array_equal([float(row["throughput"]) for row in rows], summary.throughput)
    assert summary.gain > 0


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[content.index(b"position_tx.npy") + 250] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "deleted": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-200]),
    "flipped bit": flip_a_bit,
    "another shard": lambda path: shutil.copy(path.with_name("shard-000000.npz"), path),
    "another run": lambda path: save(solve(generate(4, seed=1, **LIMITS), QUICK), path),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_rerun_solves_only_the_damaged_shard(finished, folder, solved, damage):
    DAMAGE[damage](folder / "shard-000001.npz")
    (folder / ".shard-000001.0a1b2c3d.part.npz").write_bytes(b"half a shard")
    with pytest.raises(InputError, match=r"shard-000001.*again"):
        load_links(folder)
    reports = []
    run(folder, shard_size=None, progress=lambda *report: reports.append(report))
    assert solved == [4]
    assert reports == [(6, LINKS), (LINKS, LINKS)]
    assert {path.name for path in folder.iterdir()} == {path.name for path in finished.iterdir()}
    assert_same(load_links(folder), load_links(finished))


def test_ctrl_c_keeps_finished_shards_and_drops_the_unfinished_one(finished, tmp_path, monkeypatch):
    def interrupted_at_the_end(problem, *args, **kwargs):
        hook = (lambda _: signal.raise_signal(signal.SIGINT)) if len(problem) == 2 else None
        return solve_part(problem, *args, progress=hook, **kwargs)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr("ctfa_torch.runs.sharded.solve", interrupted_at_the_end)
        run(tmp_path)
    assert not isinstance(stop.value, Interrupted)
    assert sorted(path.name for path in tmp_path.glob("*.npz")) == ["shard-000000.npz", "shard-000001.npz"]
    run(tmp_path)
    assert_same(load_links(tmp_path), load_links(finished))


def test_a_failed_write_loses_only_its_shard(finished, tmp_path, monkeypatch, solved):
    write = writer.write_npz

    def disk_fills(path, *args, **kwargs):
        write(path, *args, **kwargs)
        if "000001" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left.*same command"):
        patch.setattr(writer, "write_npz", disk_fills)
        run(tmp_path)
    assert [path.name for path in tmp_path.glob("*.npz")] == ["shard-000000.npz"]
    run(tmp_path)
    assert solved == [4, 4, 4, 2]
    assert_same(load_links(tmp_path), load_links(finished))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": Generated(11, **LIMITS)}, "links is 10 there and 11 here"),
        ({"source": Generated(LINKS, seed=1, **LIMITS)}, "channel_seed is 0 there and 1 here"),
        ({"source": Generated(LINKS, k_factor=2, **LIMITS)}, "k_factor"),
        ({"source": Generated(LINKS, snr_db=3, **LIMITS)}, "snr_db differs"),
        ({"source": Generated(LINKS, max_speed=0.01, **LIMITS)}, "max_speed"),
        ({"max_iterations": 2}, "max_iterations is 1 there and 2 here"),
        ({"warm_start": "learned"}, "warm_start"),
        ({"shard_size": 5}, "shard_size"),
        ({"summary_only": True}, "summary_only"),
    ],
)
def test_another_run_is_refused_and_nothing_is_touched(folder, change, message):
    before = {path: path.read_bytes() for path in folder.glob("[!.]*")}
    with pytest.raises(InputError, match=message):
        run(folder, **change)
    assert {path: path.read_bytes() for path in folder.glob("[!.]*")} == before


def test_a_large_file_is_read_in_parts_and_every_value_counts(tmp_path, monkeypatch, solved, finished):
    monkeypatch.setattr(sources, "_BLOCK", 3)
    problem, path = generate(LINKS, **LIMITS), tmp_path / "links.npz"
    save(problem, path)
    source, line = read_source(path)
    assert "3 of 10 links" in line and "The rest" in line
    run(tmp_path / "run", source)
    assert_same(load_links(tmp_path / "run"), load_links(finished), 1e-8)
    run(tmp_path / "run", read_source(path)[0])
    assert solved == [4, 4, 2]
    problem.phi_r[7, 4] += 1e-9
    save(problem, path)
    with pytest.raises(InputError, match="changed while"):
        source.part(0, 1)
    with pytest.raises(InputError, match="phi_r differs"):
        run(tmp_path / "run", read_source(path)[0])


def test_a_rerun_keeps_the_engine_that_auto_chose(tmp_path):
    source = Generated(2, **LIMITS)
    run(tmp_path, source, Settings(device="cpu", engine="torch", max_iterations=0), shard_size=1)
    (tmp_path / "shard-000001.npz").unlink()
    solve(generate(1, **LIMITS), method="best", max_iterations=0)  # fills the compile cache
    run(tmp_path, source, Settings(max_iterations=0), shard_size=None)
    assert [part.settings.engine for part in iter_solutions(tmp_path)] == ["torch", "torch"]


def test_a_second_writer_is_refused(tmp_path):
    refusals = []

    def write_too(*_):
        with pytest.raises(InputError, match="Another run is writing") as refusal:
            run(tmp_path)
        refusals.append(refusal)

    run(tmp_path, progress=write_too)
    assert len(refusals) == 4


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        run(tmp_path)
    with pytest.raises(InputError, match="as a folder"):
        run(tmp_path / "summary.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_run_refused_at_its_first_shard_does_not_claim_the_folder(tmp_path):
    with pytest.raises(InputError, match="warm start"):
        run(tmp_path, warm_start=(torch.zeros(LINKS, 5, 3, 2), torch.zeros(LINKS, 5, 2, 2)))
    assert len(run(tmp_path).status) == LINKS


@pytest.mark.parametrize("kind", ["folder", "file", "solution", "positions"])
def test_each_shard_gets_its_own_links_of_a_warm_start(finished, tmp_path, kind):
    earlier = load_links(finished)
    save(earlier, tmp_path / "earlier.npz")
    start = {
        "folder": finished,
        "file": tmp_path / "earlier.npz",
        "solution": earlier,
        "positions": (earlier.position_tx, earlier.position_rx),
    }[kind]
    summary = run(tmp_path / "run", warm_start=start, max_iterations=0, shard_size=6)
    wanted = solve(earlier.problem, QUICK, warm_start=start, max_iterations=0)
    assert wanted.gain > 0
    np.testing.assert_allclose(summary.throughput, wanted.throughput, rtol=1e-6)
    with pytest.raises(InputError, match="has 10 links, but this run has 9"):
        run(tmp_path / "other", Generated(9, **LIMITS), warm_start=start)


def test_a_model_travels_with_its_shards(tmp_path):
    model = Path(shutil.copy(shipped_path(), tmp_path / "mine.safetensors"))
    options = {"warm_start": model, "max_iterations": 0}
    summary = run(tmp_path / "run", Generated(5, steps=20), **options)
    wanted = solve(generate(5, steps=20), QUICK, **options)
    assert wanted.gain > 0.1
    np.testing.assert_allclose(summary.throughput, wanted.throughput, rtol=1e-4)
    model.write_text("no model")
    with pytest.raises(InputError, match=re.escape(str(model))):
        run(tmp_path / "other", **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "format_version 2"),
        ({"links": 8}, "edited"),
        ({"format_version": "1"}, "no release"),
    ],
)
def test_an_edited_or_newer_manifest_is_refused(folder, change, message):
    path = folder / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_summary(folder)


def test_version_1_folders_open():
    formats = Path(__file__).parents[1] / "formats"
    plans, summary = load_links(formats / "shards-1"), load_summary(formats / "shards-1-summary")
    assert Manifest.read(formats / "shards-1").shard_size == 2
    assert plans.position_tx.shape == (3, 3, 2, 2)
    assert torch.equal(plans.problem.theta_t, generate(3).theta_t)
    assert summary.throughput.tolist() == plans.throughput.tolist()


def test_a_gathered_run_survives_ctrl_c(finished):
    source, whole = Generated(300, **LIMITS), load_links(finished)

    def interrupt(done, total):
        if done >= LINKS:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stop:
        solve_spread(source, QUICK, Executor(), progress=interrupt, **FROM_REST)
    solution = stop.value.solution
    assert_same(solution[:LINKS], whole, 1e-8)
    assert solution.status[-1] == "interrupted"
    assert not solution.velocity_tx[-1].any()
    assert float(solution.throughput[-1]) == pytest.approx(float(solution.fixed_throughput[-1]))


def test_a_run_too_large_for_one_file_is_refused_before_it_is_drawn(tmp_path):
    check_fits(Generated(1000), Settings())
    for links in 400_000, 10**10:
        with pytest.raises(InputError, match="--out FOLDER/"):
            check_fits(Generated(links), Settings())
    with pytest.raises(InputError, match="shard_size is 1,000,000"):
        run(tmp_path, Generated(10**6), shard_size=10**6)


def test_asking_for_ray_without_it_gives_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(InputError, match="pip install ray"):
        run(tmp_path, workers=2)
    with pytest.raises(InputError, match="only one"):
        run(tmp_path, workers=2, ray_address="127.0.0.1:6379")


def test_progress_may_be_true_for_a_bar_and_nothing_else_but_a_function(folder, capsys):
    (folder / "shard-000002.npz").unlink()
    run(folder, progress=True)
    assert "10/10" in capsys.readouterr().err
    run(folder, progress=False)
    assert not capsys.readouterr().err
    with pytest.raises(InputError, match="progress is 'yes'; give True"):
        run(folder, progress="yes")


@pytest.mark.parametrize("begun", [False, True])
def test_a_rerun_clears_what_a_writer_on_another_node_left(finished, folder, tmp_path, begun):
    out = folder if begun else tmp_path / "new"
    (out / ".ctfa-elsewhere-0.part" / "work").mkdir(parents=True)
    run(out)
    assert {path.name for path in out.iterdir()} == {path.name for path in finished.iterdir()}


@pytest.mark.parametrize("summary_only", [False, True])
def test_shards_of_many_paths_never_hold_a_diagonal_response_in_full(tmp_path, summary_only):
    source = Generated(4, paths=1000, **LIMITS)
    tracemalloc.start()  # it counts NumPy's arrays
    try:
        run(tmp_path, source, Settings(scheme="fixed", engine="torch"), summary_only=summary_only)
        stored = load_solution(sample_of(tmp_path) or tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16e6  # one link's Σ as a matrix
    assert torch.equal(stored.problem.path_response, source.part(0, 4)().path_response)
