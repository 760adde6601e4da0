"""`ctfa train`."""

import argparse
from contextlib import closing
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

from ...io.home import expand_home
from ...model.errors import InputError
from ...training.hyperparameters import Hyperparameters
from .. import flags
from ..console import DONE, advance, progress_bar, say, tell

if TYPE_CHECKING:
    from ...core.problem import Problem

_DRAWN_LINKS = 50_000  # to train on, where flags describe the links
_SIZES = ("routes", "drafter_width", "width")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", default="runs/model.safetensors", metavar="MODEL.safetensors", help="(%(default)s)")
    add("--logdir", metavar="DIR", help="for the checkpoint and TensorBoard events (MODEL-training/)")
    add("--data", metavar="DIR", help="for the labelled links, which runs may share (LOGDIR/data/)")
    add("--data-only", action="store_true", help="label the links, and stop")
    add("--init", metavar="MODEL", help="fine-tune this model; learned is the shipped one")
    add("--device", default="auto", metavar="DEVICE", help="auto, cpu, cuda or cuda:N (auto)")
    add("--devices", type=int, default=1, metavar="N", help="GPUs, or CPU processes, to train on (1)")
    group = parser.add_argument_group("hyperparameters")
    for option in fields(Hyperparameters):
        group.add_argument(flags.spelled(option.name), default=None, **option.metadata["flag"])
    flags.add_source(parser)
    flags.add_ray(parser)


def run(args: argparse.Namespace) -> int:
    given = flags.given(args, asdict(Hyperparameters()))
    options = Hyperparameters(**given)
    _check_objective(args.objective)
    out = expand_home(args.out)
    if out.suffix != ".safetensors":
        raise InputError(f"--out is {args.out}; end the name in .safetensors.")
    if args.init is not None:
        flags.refuse(args, _SIZES, "is fixed by the model of --init")
    if args.devices < 1:
        raise InputError(f"--devices is {args.devices}; give a whole number of at least 1.")
    folder = expand_home(args.logdir) if args.logdir else out.with_name(f"{out.stem}-training")
    labels = expand_home(args.data) if args.data else folder / "data"

    from ...core.system_model import SystemModel
    from ...io.atomic import check_writable
    from ...io.store.model_file import load_model, shipped_path
    from ...training import first_release
    from ...training.data import TrainingData
    from ...training.pipeline import Training

    check_writable(out, [args.input, shipped_path() if args.init == "learned" else args.init])
    check_writable(folder / "checkpoint")
    earlier = None if args.init is None else load_model(args.init)
    own = _own_links(args)
    if own is not None:
        _check_objective(own.objective)
    if own is not None and own.motion_cost is not None:
        raise InputError(
            "The network knows no motion_cost. Train without it; `solve` weighs the cost itself."
        )
    if own is not None and not SystemModel.of(own).is_papers:  # before hours of labelling
        raise InputError(
            "The network learns only the paper's channel, with no users, near field, Doppler shifts or "
            "subcarriers. Leave those out; `solve` needs no model for them."
        )
    if first_release.began(labels):
        say(f"Release 0.1 began the labels in {labels}, so its defaults hold.")
        options = Hyperparameters(**first_release.HYPERPARAMETERS | given)
        data = TrainingData(options, own, first_release.MOST_HELD_OUT)
    else:
        data = TrainingData(options, own)
    training = Training(data, folder, labels, earlier, args.device, args.devices)
    if not args.data_only and training.resumes():
        say(f"Resuming from the checkpoint in {folder}")
    for split, source in training.data.to_label.items():
        say(f"Labelling {len(source):,} {split} links with {options.teacher}")
        with progress_bar(len(source), "link") as bar:
            training.label(split, progress=advance(bar), **flags.given(args, flags.RAY))
    if args.data_only:
        say(f"The labelled links are in {labels}")
        return DONE
    say(f"Training. Watch with: tensorboard --logdir {folder}")
    try:
        with closing(_Progress(training.data.fitted_options)) as progress:
            before, after = training.run(out, progress)
    except KeyboardInterrupt:
        tell(f"The same command resumes from the last checkpoint in {folder}.")
        raise
    say(f"On test links the proposals win {after:.1%} of the teacher's gain; at first, {before:.1%}.")
    say(f"Use the model with: ctfa solve --warm-start {out}")
    return DONE


def _check_objective(name: str | None) -> None:
    if name not in (None, "rate"):
        raise InputError(
            f"The objective is {name!r:.80}, but the network learns only the rate. Train with --objective "
            "rate; `solve` needs no model for other objectives."
        )


def _own_links(args: argparse.Namespace) -> "Problem | None":
    """The links of INPUT, or those that the flags describe. `None` stands for the built-in range."""
    described = flags.given(args, flags.PROBLEM, flags.GENERATOR, ["frequency"])
    described.pop("objective", None)  # it is the rate
    if args.input is not None or described:
        flags.refuse(args, ["antennas"], "is for the built-in links; give --tx and --rx")
    flags.check_source(args)
    if args.input is not None:
        return flags.read_problem(args.input, args)
    if not described:
        return None
    from ...scenarios.rician import generate

    keywords = flags.draws(args)
    keywords["links"] = _DRAWN_LINKS if args.links is None else args.links
    return generate(**keywords)


class _Progress:
    """A bar that is made at the first step, in whichever process takes it."""

    def __init__(self, options: Hyperparameters) -> None:
        self.options = options
        self.bar: Any = None

    def __call__(self, step: int, share: float | None) -> None:
        if self.bar is None:
            self.bar = progress_bar(self.options.steps, "step", initial=step)
        self.bar.update(step - self.bar.n)
        if share is not None:
            self.bar.clear()
            say(
                f"step {step:,} ({self.options.phase(step - 1)}): {share:.1%} of the gain on validation links"
            )

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
