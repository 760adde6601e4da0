"""`ctfa export`."""

import argparse
from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING

from ...io.export.options import DEFAULT_CHORD_ERROR, DEFAULT_RATE, FORMATS, ExportOptions
from .. import flags, results
from ..console import DONE, SOME_LINKS_FAILED, progress_bar, say, tell

if TYPE_CHECKING:
    from ...core.solution import Solution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    results.add_argument(parser)
    parser.add_argument("--out", required=True, metavar="PATH", help="a file for csv, and otherwise a folder")
    parser.add_argument("--format", choices=FORMATS, help="a table of all links, or a controller's (csv)")
    parser.add_argument("--link", type=int, metavar="I", help="only this link, counted from 0 (all)")
    parser.add_argument("--rate", type=float, metavar="HZ", help=f"ticks a second of csv ({DEFAULT_RATE:g})")
    text = f"how far G-code may stray from the plan, in m ({DEFAULT_CHORD_ERROR:g})"
    parser.add_argument("--chord-error", type=flags.number, metavar="M", help=text)
    text = "seconds in which ros moves the stages to their starts (enough from anywhere in the region)"
    parser.add_argument("--lead-in", type=flags.number, metavar="S", help=text)
    machine = parser.add_argument_group("from the panel to the machine")
    for side, end in ("tx", "transmit"), ("rx", "receive"):
        text = f"the machine's readings in m at the {end} panel's corner, for all antennas or each (0,0)"
        machine.add_argument(f"--origin-{side}", type=flags.points, metavar="X,Y;...", help=text)
        text = f"the machine directions in which the {end} panel's x and y run, such as Y-,Z+ (X+,Y+)"
        machine.add_argument(f"--axes-{side}", metavar="A,B", help=text)


def run(args: argparse.Namespace) -> int:
    options = ExportOptions(**flags.given(args, [field.name for field in fields(ExportOptions)]))
    if options.format == "csv":
        return _write_table(args, options.rate or DEFAULT_RATE)
    return _write_for_controller(args, options)


def _write_table(args: argparse.Namespace, rate: float) -> int:
    from ...io.atomic import check_writable
    from ...io.export import moves

    check_writable(args.out, [args.result])
    written, skipped = moves.write(args.out, progress_bar(None, "link", iterable=_links(args)), rate)
    say(f"Wrote {args.out}: {written:,} of {written + skipped:,} links at {rate:g} Hz")
    if skipped:
        tell("The other links are invalid_input, and have no plan.")
    return SOME_LINKS_FAILED if skipped else DONE


def _write_for_controller(args: argparse.Namespace, options: ExportOptions) -> int:
    from ...api.export import only_link, write_for_controller
    from ...io.export.left_out import warn_of_extra_panels

    path = results.with_plans(args.result)
    number = only_link(sum(len(part) for _, part in results.parts(path))) if args.link is None else args.link
    _, link = results.link(path, number)
    warn_of_extra_panels(link)
    program, advice = write_for_controller(link, number, args.out, options)
    units = "mm and degrees" if any(track.rotary.any() for track in program.tracks) else "mm"
    say(f"Wrote {args.out}: link {number} as {options.format}. The antennas start at, in {units}:")
    for track in program.tracks:
        readings = zip(track.axes, track.position[0] * track.scale, strict=True)
        start = (f"{axis} {x:.3f}" for axis, x in readings)
        say(f"  {track.name}: {', '.join(start)}")
    for line in advice:
        say(line)
    return DONE


def _links(args: argparse.Namespace) -> Iterator[tuple[int, "Solution"]]:
    from ...io.export.left_out import warn_of_extra_panels

    path = results.with_plans(args.result)
    for first, solution in results.parts(path) if args.link is None else [results.link(path, args.link)]:
        warn_of_extra_panels(solution)
        yield from ((first + index, solution[index]) for index in range(len(solution)))
