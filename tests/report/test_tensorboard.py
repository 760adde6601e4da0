"""What `logdir` writes, read back by TensorBoard's own reader."""

import io
import subprocess
import sys

import pytest
import torch
from PIL import Image, ImageFont
from tensorboard.backend.event_processing.event_accumulator import (
    STORE_EVERYTHING_SIZE_GUIDANCE as EVERYTHING,
)
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata
from tensorboard.summary.writer.record_writer import RecordWriter

from ctfa_torch import InputError, Interrupted, generate, load_solution, solve, solve_sharded
from ctfa_torch.core.solution import tensors
from ctfa_torch.report import curves, sketch, tensorboard
from ctfa_torch.runtime import hardware

pytestmark = [pytest.mark.usefixtures("kernel"), pytest.mark.filterwarnings("ignore:An antenna can move")]


def events(folder):
    return EventAccumulator(str(folder), EVERYTHING).Reload()


def curve(log, tag):
    points = log.Scalars(tag)
    assert [point.step for point in points] == list(range(points[0].step, points[0].step + len(points)))
    return [point.value for point in points]


def text(log, tag):
    return log.Tensors(f"{tag}/text_summary")[0].tensor_proto.string_val[0].decode()


def ranked(solution):
    gain = solution.throughput / solution.fixed_throughput
    return gain.argsort()[: int(gain.isfinite().sum())].tolist()


def test_events_cover_the_whole_batch_though_it_comes_in_chunks_and_change_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(hardware, "chunk_size", lambda *_: 2)
    problem = generate(6, steps=20).replace(snr_db=[10, 10, 10, torch.nan, 10, 10])
    solution = solve(problem, tolerance=1e-5, logdir=tmp_path, log_links=[3, 4])
    plain = solve(problem, tolerance=1e-5)
    torch.testing.assert_close(tensors(solution), tensors(plain), rtol=0, atol=0, equal_nan=True)
    valid = solution[[0, 1, 2, 4, 5]]
    log, mean = events(tmp_path), valid.history.mean(0)
    assert curve(log, "convergence/throughput") == pytest.approx(mean.tolist())
    gain = 100 * (mean / valid.fixed_throughput.mean() - 1)
    assert curve(log, "convergence/gain_percent") == pytest.approx(gain.tolist())
    running = [(valid.iterations > n).sum() for n in range(len(mean))]
    assert curve(log, "convergence/running_links") == running
    assert max(point.value for point in log.Scalars("convergence/worst_limit")) <= 1e-5
    assert "| `tolerance` | 1e-05 |" in text(log, "settings")

    gains, order = 100 * (valid.throughput / valid.fixed_throughput - 1), ranked(solution)
    for name, value in {"least": gains.min(), "50th_percentile": gains.median(), "most": gains.max()}.items():
        assert curve(log, f"spread/gain_percent_{name}")[-1] == pytest.approx(float(value))
    assert curve(log, "spread/gain_percent_10th_percentile")[-1] == pytest.approx(float(gains.quantile(0.1)))
    histogram = log.Histograms("spread/gain_percent")[-1].histogram_value
    assert histogram.bucket == gains.histc(30).tolist() and histogram.sum == pytest.approx(float(gains.sum()))
    for tag, link in {"worst": order[0], "median": order[2], "best": order[-1], "4": 4}.items():
        fixed, start, _, _, *later = values = curve(log, f"link/{tag}/throughput")
        history = solution.history[link, : solution.iterations[link] + 1].tolist()
        assert [fixed, start, *later] == pytest.approx([float(solution.fixed_throughput[link]), *history])
        timed = log.Scalars(f"link/{tag}/throughput_by_microsecond")
        assert [point.value for point in timed] == values and len(set(values)) >= 5
        assert [point.step for point in timed] == sorted({point.step for point in timed})
        assert text(log, f"link/{tag}/steps").startswith(f"Link {link} ended as `{solution.status[link]}`")
    assert "| 2 | search |" in text(log, "batch/steps") and "link/3/throughput" not in log.Tags()["scalars"]
    session = log.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    assert metadata.parse_session_start_info_plugin_data(session).hparams["method"].string_value == "fast"
    assert curve(log, "result/gain_percent") == pytest.approx([100 * solution.gain])


@pytest.mark.parametrize("method", ["mm", "bcd-mm"])
def test_the_mm_methods_log_their_steps_and_their_trajectories(method, tmp_path, monkeypatch):
    routes, draw = [], curves.sketch
    monkeypatch.setattr(curves, "sketch", lambda route, *more: routes.append(route) or draw(route, *more))
    problem = generate(1, seed=4, steps=10)
    options = {"method": method, "qcqp": "native", "inner_iterations": 1, "tolerance": 0}
    solution = solve(problem, max_iterations=5, logdir=tmp_path, **options)
    log = events(tmp_path)
    for name in "step_length", "curvature", "backtracks", "refused_qcqps":
        assert len(curve(log, f"link/best/{name}")) == 5
    assert curve(log, "link/best/step_length")[0] > 0 and min(curve(log, "link/best/curvature")) > 0
    frames = log.Images("link/best/trajectories")
    assert [frame.step for frame in frames] == [1, 2, 3, 5, 6]  # iterations 0, 1, 2, 4 and 5
    assert Image.open(io.BytesIO(frames[0].encoded_image_string)).size == (frames[0].width, frames[0].height)
    final = torch.cat([solution.position_tx, solution.position_rx], 2)[0] / problem.wavelength
    assert routes[-1] == pytest.approx(final.numpy(), abs=2e-3)


@pytest.mark.parametrize(
    ("options", "stages"),
    [
        ({"method": "best", "starts": 16}, ["proposal", "search", "coarse grid", "start", "search"]),
        ({"method": "mm", "qcqp": "native", "warm_start": "none"}, ["search", "coarse grid", "start"]),
        ({"scheme": "dash"}, ["start"]),
        ({"scheme": "linear-1"}, ["start", "search"]),
    ],
)
def test_each_curve_leads_through_the_stages_to_the_result(options, stages, tmp_path):
    solution = solve(generate(1, steps=20), max_iterations=2, logdir=tmp_path, **options)
    log = events(tmp_path)
    assert [row.split(" | ")[1] for row in text(log, "batch/steps").splitlines()[3:]][: len(stages)] == stages
    assert curve(log, "link/best/throughput")[-1] == pytest.approx(float(solution.throughput))


def test_an_iteration_is_logged_as_soon_as_every_chunk_has_passed_it(tmp_path, monkeypatch):
    monkeypatch.setattr(hardware, "chunk_size", lambda *_: 1)
    log, written = tensorboard.RunLog(tmp_path), []

    def update(progress):
        log.update(progress)
        tags, name = events(tmp_path), "convergence/throughput"
        written.append(len(tags.Scalars(name)) if name in tags.Tags()["scalars"] else 0)

    options = {"method": "bcd-mm", "qcqp": "native", "max_iterations": 2, "tolerance": 0}
    solve(generate(2, steps=4), progress=update, **options)
    log.close()
    assert written == [0, 0, 0, 1, 2, 2]


def test_a_sharded_run_goes_on_with_its_log_and_another_run_gets_its_own(tmp_path):
    problem, logdir = generate(9, seed=3, steps=20), tmp_path / "log"

    def run(out="r", **more):
        return solve_sharded(problem, tmp_path / out, shard_size=3, logdir=logdir, log_links=[1], **more)

    def press(finished, total):
        if finished == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(progress=press)
    for _ in range(2):
        run()
        log, solution = events(logdir), load_solution(tmp_path / "r")
        assert [point.step for point in log.Scalars("progress/percent_of_links")] == [3, 6, 9]
        assert curve(log, "convergence/throughput") == pytest.approx(solution.history.mean(0).tolist())
        order = ranked(solution)
        for tag, link in {"worst": order[0], "median": order[4], "best": order[-1], "1": 1}.items():
            assert curve(log, f"link/{tag}/throughput")[-1] == pytest.approx(float(solution.throughput[link]))
    (logdir / "traces" / "shard-000001.npz").write_bytes(b"PK\x03\x04 cut short")
    run()
    assert "of 6 links" in text(events(logdir), "summary")
    run("other", seed=1)
    assert {path.parent for path in logdir.rglob("events*")} == {logdir, logdir / "run-2"}


def test_invalid_links_alone_still_get_a_summary(tmp_path):
    solve(generate(1, snr_db=torch.nan), logdir=tmp_path)
    assert "invalid" in text(events(tmp_path), "summary")


@pytest.mark.parametrize("links", [[2], [-1], [0.5], "1", [[0]]])
def test_bad_link_numbers_are_refused_before_any_work(links, tmp_path):
    with pytest.raises(InputError, match="from 0 to 1"):
        solve(generate(2), logdir=tmp_path, log_links=links)
    assert not any(tmp_path.iterdir())


def test_ctrl_c_while_the_pictures_are_drawn_keeps_the_plans(tmp_path, monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(curves, "sketch", press)
    with pytest.raises(Interrupted) as stop:
        solve(generate(1), logdir=tmp_path)
    assert stop.value.solution.status == ("converged",)


def test_a_log_does_not_wait_for_matplotlib():
    code = "import sys, ctfa_torch.report.tensorboard; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("in_shards", [False, True])
@pytest.mark.parametrize("fault", ["full disk", "picture", "folder gone"])
def test_a_log_that_fails_costs_one_warning_and_no_plan(fault, in_shards, tmp_path, monkeypatch):
    problem, logdir = generate(2, steps=20), tmp_path / "log"

    def fail(*_):
        raise OSError(28, "No space left on device") if fault == "full disk" else ValueError("No font")

    def spoil(*_):
        if fault == "full disk":
            monkeypatch.setattr(RecordWriter, "write", fail)
        elif fault == "picture":
            monkeypatch.setattr(curves, "sketch", fail)
        elif logdir.is_dir():
            logdir.rename(tmp_path / "moved")
            logdir.touch()

    with pytest.warns(UserWarning) as caught:
        if in_shards:
            found = solve_sharded(problem, tmp_path / "r", shard_size=1, logdir=logdir, progress=spoil)
        else:
            found = solve(problem, logdir=logdir, progress=spoil)
    assert sum("TensorBoard log" in str(warning.message) for warning in caught) == 1
    assert found.throughput.tolist() == pytest.approx(solve(problem).throughput.tolist(), rel=1e-4)


def test_pictures_are_drawn_with_the_one_font_of_pillow_10_0(tmp_path, monkeypatch):
    small = getattr(ImageFont, "load_default_imagefont", ImageFont.load_default)()
    monkeypatch.setattr(ImageFont, "load_default", lambda: small)
    monkeypatch.setattr(sketch, "_font", sketch._font.__wrapped__)
    solve(generate(1), logdir=tmp_path)
    assert events(tmp_path).Images("link/best/trajectories")
