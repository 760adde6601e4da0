"""`ctfa train`, its data sets and its losses."""

import re
import tomllib
from dataclasses import asdict
from pathlib import Path

import pytest
import torch
from lightning.pytorch.utilities import rank_zero_only
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.summary.writer.record_writer import RecordWriter

from ctfa_torch import generate, iter_solutions, save, solve
from ctfa_torch.cli import main
from ctfa_torch.core.links import Links
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.io.store.model_file import load_model, shipped_path
from ctfa_torch.learn.features import Features
from ctfa_torch.learn.network import Network
from ctfa_torch.training import module, unroll
from ctfa_torch.training.data import Labelled, TrainingData
from ctfa_torch.training.draws import draw
from ctfa_torch.training.hyperparameters import Hyperparameters
from ctfa_torch.training.losses import qcqp_loss, throughput_loss

SMALL = ["--teacher", "fast", "--labels", 32, "--batch-size", 8, "--validate-every", 12]
TINY = [*SMALL, "--antennas", "2x2", "--routes", 6, "--imitation-steps", 4, "--throughput-steps", 20]
TINY += ["--qcqp-steps", 0]


def train(folder, *flags):
    return main(["train", "--out", folder / "m.safetensors", *flags])


def weights(folder):
    return load_model(folder / "m.safetensors").network.state_dict()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    assert train(folder, *TINY) == 0
    return folder


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(module, "proposals_picture", lambda *_: torch.zeros(1, 1, 3))


def test_a_tiny_run_improves_on_unseen_links(trained):
    links = Links.of(generate(32, seed=21))
    features, halving = Features(TorchEngine(links)), ((6, 4),)
    before, after = (
        network(features, halving)[-1].value.amax(0).mean()
        for network in (Network(routes=6), load_model(trained / "m.safetensors").network)
    )
    assert after > 1.3 * before > 0


def test_tensorboard_gets_curves_and_pictures(trained):
    events = EventAccumulator(str(trained / "m-training")).Reload()
    shares = events.Scalars("validation/share_of_gain")
    assert len(shares) == 2 and 0 < shares[0].value < shares[1].value < 1.1
    assert events.Scalars("loss/throughput") and events.Images("validation/proposals")[0].width > 500


def test_an_interrupted_run_resumes_to_the_same_weights(trained, tmp_path, monkeypatch, capsys, no_pictures):
    flags, unlabelled, asked = [*TINY, "--data", trained / "m-training" / "data"], TrainingData.unlabelled, []

    def interrupted_once(self, number, links):
        asked.append(number)
        if asked.count(15) == 1 and number == 15:
            raise KeyboardInterrupt
        return unlabelled(self, number, links)

    monkeypatch.setattr(TrainingData, "unlabelled", interrupted_once)
    assert train(tmp_path, *flags) == 130 and not (tmp_path / "m.safetensors").exists()
    assert "The same command resumes" in capsys.readouterr().err
    assert train(tmp_path, *flags) == 0
    assert asked == [*range(4, 16), *range(12, 24)]
    torch.testing.assert_close(weights(tmp_path), weights(trained), atol=1e-6, rtol=0)


def test_a_finished_run_is_kept(trained, capsys):
    before = weights(trained)
    assert train(trained, *TINY, "--learning-rate", 0.1) == 2
    assert "learning_rate is 0.004 there and 0.1 here" in capsys.readouterr().err
    assert train(trained, *TINY) == 0
    torch.testing.assert_close(weights(trained), before, atol=0, rtol=0)


def test_the_shipped_model_is_fine_tuned_on_own_channels(tmp_path, capsys, no_pictures):
    save(generate(20, seed=22, steps=50), tmp_path / "own.npz")
    (tmp_path / "r.toml").write_text(
        'init = "learned"\nimitation_steps = 0\nthroughput_steps = 2\nqcqp_steps = 1\n'
    )
    assert train(tmp_path, tmp_path / "own.npz", "--config", tmp_path / "r.toml", *SMALL) == 0
    assert float(re.search(r"at first, ([\d.]+)%", capsys.readouterr().out)[1]) > 80
    shipped = load_model("learned")
    change = max(
        (value - shipped.network.state_dict()[name]).abs().max() for name, value in weights(tmp_path).items()
    )
    assert 0 < change < 0.01
    assert load_model(tmp_path / "m.safetensors").trained_on == shipped.trained_on
    splits = [
        {float(angle) for part in iter_solutions(folder) for angle in part.problem.theta_t[:, 0]}
        for folder in sorted((tmp_path / "m-training" / "data").iterdir())
    ]
    assert [len(split) for split in splits] == [2, 16, 2] and len(set.union(*splits)) == 20


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--labels", 0], "labels is 0"),
        (["--antennas", "2by2"], "such as 2x2"),
        (["--learning-rate", "nan"], "learning_rate is nan"),
        (["--imitation-steps", 0, "--throughput-steps", 0, "--qcqp-steps", 0], "no steps"),
        (["--init", "learned", "--width", 16], "--width is fixed"),
        (["--init", "absent.safetensors"], "Cannot read"),
        (["--antennas", "2x2", "--snr-db", 0], "give --tx and --rx"),
        (["--devices", 0], "--devices is 0"),
        (["--links", 2], "at least 3"),
        (["--out", "m.pt"], "end the name in .safetensors"),
        (["--init", "learned", "--out", shipped_path()], "is the input"),
    ],
)
def test_bad_flags_are_refused_before_any_work(flags, message, tmp_path, capsys):
    assert train(tmp_path, *flags) == 2
    assert message in capsys.readouterr().err and not any(tmp_path.iterdir())


def test_draws_are_seeded_and_never_shared():
    def first_angles(seed, split, number):
        return draw(4, seed, split, number, ((2, 2), (4, 4))).theta_t[:, 0].tolist()

    keys = [
        (s, split, n)
        for s in (0, 1)
        for split in ("training", "validation", "test", "fresh")
        for n in range(20)
    ]
    angles = [angle for key in keys for angle in first_angles(*key)]
    assert len(set(angles)) == len(angles) and first_angles(*keys[0]) == angles[:4]


def test_a_mirrored_example_is_as_good():
    batch = Labelled.of(solve(draw(4, 0, "test", 1, ((3, 2),)), warm_start="none", max_iterations=1))
    features = [Features(TorchEngine(Links.of(each.problem))) for each in (batch, batch.mirrored())]
    plain, mirrored = (
        features.probe(each.route).rate * features.ripple
        for features, each in zip(features, (batch, batch.mirrored()), strict=True)
    )
    assert plain[-1].min() > 0 and not torch.equal(batch.route, batch.mirrored().route)
    torch.testing.assert_close(mirrored, plain, atol=1e-4, rtol=0)


def test_the_shipped_hyperparameters_made_the_shipped_weights():
    written = tomllib.loads(shipped_path().with_suffix(".toml").read_text())
    assert asdict(Hyperparameters(**written)).items() <= load_model("learned").hyperparameters.items()


def test_an_unroll_is_the_optimisers_own_and_has_its_whole_gradient(monkeypatch):
    monkeypatch.setattr(unroll, "_NUDGE", 1e-6)
    features = Features(TorchEngine(Links.of(generate(1, seed=23))), torch.float64)
    network = load_model("learned").network
    route = features.track(network.proposal(features, 1))
    state = torch.stack([route, 0 * route, 0 * route])
    nudge = 1e-6 * torch.randn(state.shape, generator=torch.Generator().manual_seed(0))
    found = unroll.revised(network.optimiser, features, leaf := state.clone().requires_grad_(), 3)
    torch.testing.assert_close(found.state.detach(), network.optimiser(features, state, 3).state)
    (gradient,) = torch.autograd.grad(found.value.sum(), leaf)
    ahead, behind = (network.optimiser(features, state + d, 3).value for d in (nudge, -nudge))
    assert float((gradient * nudge).sum()) == pytest.approx(float(ahead - behind) / 2, rel=1e-3)


def test_slurm_does_not_choose_the_processes(trained, tmp_path, monkeypatch, no_pictures):
    job = {
        "NTASKS": 4,
        "NTASKS_PER_NODE": 4,
        "NNODES": 1,
        "JOB_ID": 7,
        "JOB_NAME": "train",
        "NODELIST": "localhost",
    }
    for name, value in (job | {"PROCID": 2, "LOCALID": 2, "NODEID": 0}).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(rank_zero_only, "rank", 2)  # as Lightning reads it on import
    assert train(tmp_path, *TINY, "--data", trained / "m-training" / "data") == 0
    torch.testing.assert_close(weights(tmp_path), weights(trained), atol=1e-6, rtol=0)
    assert EventAccumulator(str(tmp_path / "m-training")).Reload().Scalars("validation/share_of_gain")


def test_the_qcqp_loss_adds_a_gradient_of_its_own():
    network, features = Network(routes=4), Features(TorchEngine(Links.of(generate(1, seed=24, steps=6))))
    plain, through = (
        torch.autograd.grad(loss(network, features), network.optimiser.move.bias)[0]
        for loss in (throughput_loss, qcqp_loss)
    )
    assert through.isfinite().all() and (through - plain).norm() > 0.05 * plain.norm()


def test_a_log_that_fails_does_not_stop_the_training(trained, tmp_path, monkeypatch, capsys, no_pictures):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(RecordWriter, "write", fail)
    assert train(tmp_path, *TINY, "--data", trained / "m-training" / "data") == 0
    assert capsys.readouterr().err.count("No space left") == 1
    torch.testing.assert_close(weights(tmp_path), weights(trained), atol=1e-6, rtol=0)


def test_labels_that_release_0_1_began_keep_its_defaults(tmp_path, monkeypatch):
    asked = {}

    def note(source, out, settings, **_):
        asked[out.name] = len(source), settings.method, source.describe()["antennas"][2]

    monkeypatch.setattr("ctfa_torch.training.pipeline.solve_sharded", note)
    labels = Path(__file__).parents[1] / "formats" / "unfinished-0.1" / "labels"
    assert train(tmp_path, "--data-only", "--data", labels) == 0
    held_out = 192, "best", [2, 2]
    assert asked == {"training": (4096, "best", [2, 2]), "validation": held_out, "test": held_out}
