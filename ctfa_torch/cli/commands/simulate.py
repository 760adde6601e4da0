"""`ctfa simulate`."""

import argparse

from ...io.atomic import check_writable
from .. import flags
from ..console import DONE, INTERRUPTED, SOME_LINKS_FAILED, advance, progress_bar, say, tell

_SOLVER: flags.Table = {name: flags.SETTINGS[name] for name in ("engine", "seed")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="RESULT.npz", help="write the loop's result, with the true channel, here"
    )
    parser.add_argument(
        "--plot", metavar="PICTURE.png", help="draw the rates over time, as .png, .pdf or .svg"
    )
    parser.add_argument("--logdir", metavar="DIR", help="write TensorBoard events here")
    flags.add(parser, "the loop", flags.LOOP)
    flags.add(
        parser, "channel errors: the loop starts with these, and is scored on the true channel", flags.ERRORS
    )
    flags.add(parser, "solver", _SOLVER)
    flags.add_model(parser, skip=("channel", "constraint"))
    flags.add_source(parser)
    parser.set_defaults(channel=None)


def run(args: argparse.Namespace) -> int:
    flags.check_source(args)
    if args.out is not None:
        flags.check_out(args.out, args.input)
    if args.plot is not None:
        from ...report.style import check_format

        check_format(args.plot)
        check_writable(args.plot, [args.input])

    from ...control.simulation import simulate
    from ...core.solution import Interrupted
    from ...io.store.files import save
    from ...report.summary import why_invalid
    from ...scenarios.rician import generate

    own = flags.own_model(args)
    truth = generate(**flags.draws(args)) if args.input is None else flags.read_problem(args.input, args)
    options = flags.given(args, flags.LOOP, flags.ERRORS, _SOLVER, ["logdir"])
    try:
        with progress_bar(truth.steps, "step") as bar:
            found = simulate(truth, objective=own, progress=advance(bar), **options)
    except Interrupted as stop:
        if args.out is None:
            raise
        save(stop.solution, args.out)
        tell(f"Interrupted. {args.out} has the moves so far, and then a stop.")
        return INTERRUPTED

    if args.out is not None:
        save(found.loop, args.out)
    invalid = [link for link, status in enumerate(found.loop.status) if status == "invalid_input"]
    if args.plot is not None:
        found.plot(args.plot, int(found.loop.throughput.isfinite().int().argmax()))
    say(found)
    if written := [str(path) for path in (args.out, args.plot, args.logdir) if path is not None]:
        say(f"Wrote {', '.join(written)}")
    if invalid:
        first = f"link {invalid[0]}: {why_invalid(truth[invalid[0]])}"
        tell(f"Invalid links are left out, {len(invalid):,} of {len(truth):,}; {first}")
    return SOME_LINKS_FAILED if invalid else DONE
