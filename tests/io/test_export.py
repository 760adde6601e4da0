"""Each controller's files, read back by an outside parser, against the plan's own equations."""

import csv
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from gcodeparser import parse_gcode_lines
from rosbags.highlevel import AnyReader
from ruamel.yaml import YAML
from scipy.interpolate import CubicHermiteSpline
from support.controller_plans import NAME, least_settings, plan_of, planned
from support.planted_faults import drive, edited
from zaber_motion import Units
from zaber_motion.ascii import PvtSequence

from ctfa_torch import InputError, export, generate, save, solve
from ctfa_torch.cli import main

TIMES = np.linspace(0, 5, 4001)


@pytest.fixture(scope="module")
def plans():
    return {kind: plan_of(kind) for kind in ("stages", "rig", "users")}


def read_pvt(folder):
    """By antenna and axis, the position in m as a function of time."""
    found = {}
    for file in folder.iterdir():
        data = PvtSequence.load_sequence_data(str(file))
        points = data.sequence_data
        assert {(p.time.unit, p.positions[0].unit, p.velocities[0].unit, p.relative) for p in points} == {
            (Units.TIME_MILLISECONDS, Units.LENGTH_MILLIMETRES, Units.VELOCITY_MILLIMETRES_PER_SECOND, False)
        }
        times = np.cumsum([point.time.value for point in points]) / 1000
        for n, axis in enumerate(data.series_names):
            q, v = np.array([(p.positions[n].value, p.velocities[n].value) for p in points]).T / 1000
            assert times[0] == v[0] == v[-1] == 0
            antenna, _, letter = axis.rpartition("_")  # a panel's table names them as in tx0_x
            assert not antenna or antenna.rstrip("0123456789") == file.stem
            found[antenna or file.stem, letter.upper()] = CubicHermiteSpline(times, q, v)
    return found


def read_ros(folder):
    found = {}
    with AnyReader([folder]) as bag:
        for topic, _, data in bag.messages():
            assert topic.msgtype == "trajectory_msgs/msg/JointTrajectory"
            message = bag.deserialize(data, topic.msgtype)
            times = [p.time_from_start.sec + p.time_from_start.nanosec / 1e9 for p in message.points]
            assert not any(len(point.accelerations) for point in message.points)  # or it would be a quintic
            for n, joint in enumerate(message.joint_names):
                q, v = np.array([(p.positions[n], p.velocities[n]) for p in message.points]).T
                assert v[0] == v[-1] == 0
                assert topic.topic == f"/{joint[:-3]}/joint_trajectory"
                found[joint[:-2], joint[-1].upper()] = CubicHermiteSpline(np.subtract(times, times[0]), q, v)
    return found


def lead_ins(folder):
    with AnyReader([folder]) as bag:
        firsts = [bag.deserialize(data, topic.msgtype).points[0] for topic, _, data in bag.messages()]
    return {first.time_from_start.sec + first.time_from_start.nanosec / 1e9 for first in firsts}


def read_gcode(folder, blends=False):
    found = {}
    for file in folder.iterdir():
        lines = list(parse_gcode_lines(file.read_text(encoding="ascii")))
        if blends:
            mode = lines.pop(3)
            assert mode.command == ("G", 64) and mode.params == {"P": 0.01, "Q": 0}
        codes = [f"{letter}{number}" for letter, number in (line.command for line in lines)]
        assert codes[:6] == ["G21", "G90", "G94", "G0", "M0", "G93"] and codes[-2:] == ["G94", "M2"]
        axes = list(lines[3].params)
        times, points = [0], [np.array(list(lines[3].params.values()))]
        for code, line in zip(codes[6:-2], lines[6:-2], strict=True):
            assert code in ("G1", "G4")
            points.append(np.array([line.params[axis] for axis in axes]) if code == "G1" else points[-1])
            times.append(times[-1] + (60 / line.params["F"] if code == "G1" else line.params["P"]))
            if code == "G1":  # GRBL's least feed is 1 mm/min, and LinuxCNC's a tenth of that
                assert np.linalg.norm(points[-1] - points[-2]) * line.params["F"] >= 0.999 / (
                    10 if blends else 1
                )
        assert times[-1] == pytest.approx(5, abs=1e-4)
        for axis, along in zip(axes, np.transpose(points) / 1000, strict=True):
            found[file.stem, axis] = lambda t, times=times, along=along: np.interp(t, times, along)
    return found


READERS = {"pvt": (read_pvt, 1e-7), "ros": (read_ros, 1e-7), "gcode": (read_gcode, 1e-5)}
READERS |= {"pvt-panel": (read_pvt, 1e-7), "linuxcnc": (partial(read_gcode, blends=True), 1e-5)}
AXES = {
    "stages": dict.fromkeys(("tx0", "tx1", "rx0", "rx1"), "XY"),
    "rig": {"tx0": "X", "tx1": "X", "rx0": "XY"},
    "users": {"tx0": "X", "tx1": "X"} | {f"user{user}_rx{n}": "XY" for user in (0, 1) for n in (0, 1)},
}


def worst_error(found, solution, link):
    errors = {}
    for (antenna, axis), at in found.items():
        errors.setdefault(antenna, []).append(
            at(TIMES) - planned(solution, link, antenna, TIMES)[:, "XY".index(axis)]
        )
    return max(np.linalg.norm(each, axis=0).max() for each in errors.values())


@pytest.mark.parametrize("kind", AXES)
@pytest.mark.parametrize("format", READERS)
def test_the_files_hold_the_plan_at_every_instant(plans, kind, format, tmp_path):
    (read, tolerance), solution = READERS[format], plans[kind]
    assert (solution.position_tx[1] - solution.position_tx[1, 0]).abs().max() > 1e-3
    export(solution, tmp_path / "out", format=format, link=1)
    found = read(tmp_path / "out")
    assert set(found) == {(antenna, axis) for antenna, axes in AXES[kind].items() for axis in axes}
    assert worst_error(found, solution, 1) <= tolerance


@pytest.mark.parametrize("chord_error", [1e-6, 1e-4])
def test_gcode_keeps_its_stated_chord_error_and_uses_it(plans, chord_error, tmp_path):
    export(plans["stages"], tmp_path / "out", format="gcode", link=0, chord_error=chord_error)
    assert f"; chord error at most {1000 * chord_error:g} mm\n" in (tmp_path / "out/tx0.ngc").read_text()
    assert chord_error / 5 < worst_error(read_gcode(tmp_path / "out"), plans["stages"], 0) <= chord_error


@pytest.mark.parametrize("format", ["gcode", "linuxcnc"])
@pytest.mark.parametrize("speed", [1e-5, 1e-6])
def test_gcode_keeps_time_while_an_antenna_creeps(plans, format, speed, tmp_path):
    creeping = edited(plans["stages"], drive("tx", [-speed] * 12 + [-0.01] * 3))
    export(creeping, tmp_path / "out", format=format, link=1)
    assert worst_error(READERS[format][0](tmp_path / "out"), creeping, 1) <= 1e-5


@pytest.mark.parametrize("format", ["gcode", "linuxcnc"])
def test_gcode_states_the_speed_and_acceleration_that_its_moves_need(plans, format, tmp_path):
    solution = plans["stages"]
    export(solution, tmp_path / "out", format=format, link=1)
    for (antenna, _), at in READERS[format][0](tmp_path / "out").items():
        speed, acceleration = least_settings(tmp_path / "out" / f"{antenna}.ngc")
        v, a = (
            1000 * float(getattr(solution, f"{name}_{antenna[:2]}")[1, :, int(antenna[2])].abs().max())
            for name in ("velocity", "acceleration")
        )
        assert 1000 * np.abs(np.diff(at(TIMES)) / np.diff(TIMES)).max() <= speed <= 1.01 * v + 1
        assert acceleration == pytest.approx(max(2 * a, 10), abs=1.01)


@pytest.mark.parametrize("limits", [{}, {"max_acceleration": 1e-3}, {"max_speed_rx": (0.02, 0.002)}])
def test_the_lead_in_brings_a_stage_from_any_corner_within_its_limits(limits, tmp_path):
    problem = generate(1, steps=20, region_tx=(0.3, 0.1), region_rx=(0.3, 0.1), max_speed=0.02, **limits)
    export(solve(problem, scheme="fixed"), tmp_path / "out", format="ros")
    (lead_in,) = lead_ins(tmp_path / "out")
    shares = []
    for start in torch.cat([problem.start_tx, problem.start_rx], 1)[0].numpy():
        for corner in (0, 0), (0.3, 0), (0, 0.1), (0.3, 0.1):
            cubic = CubicHermiteSpline([0, lead_in], [corner, start], np.zeros((2, 2)))
            v, a = (cubic(np.linspace(0, lead_in, 101), order) for order in (1, 2))
            shares += [np.hypot(*v.T).max() / 0.02, np.hypot(*a.T).max() / problem.max_acceleration]
            shares.append(np.abs(v[:, 1]).max() / limits.get("max_speed_rx", (0, np.inf))[1])
    assert 0.9 < max(shares) <= 1


@pytest.mark.parametrize("seconds", [0, 2.5])
def test_a_lead_in_may_be_chosen_and_the_command_says_how_to_play(plans, seconds, tmp_path, capsys):
    save(plans["users"][1], tmp_path / "r.npz")
    flags = f"--format ros --lead-in {seconds}".split()
    assert main(["export", tmp_path / "r.npz", "--out", tmp_path / "out", *flags]) == 0
    assert re.search(f"(?s)lead-in of {seconds} s.*ros2 bag play --delay", capsys.readouterr().out)
    assert lead_ins(tmp_path / "out") == {seconds}
    assert worst_error(read_ros(tmp_path / "out"), plans["users"], 1) <= 1e-7


def test_each_panel_has_one_table_with_its_axes_in_order(plans, tmp_path):
    export(plans["rig"], tmp_path / "out", format="pvt-panel", link=1)
    export(plans["users"], tmp_path / "out", format="pvt-panel", link=1)
    found = {
        f.stem: PvtSequence.load_sequence_data(str(f)).series_names for f in (tmp_path / "out").iterdir()
    }
    users = {f"user{k}_rx": [f"user{k}_rx{n}_{axis}" for n in (0, 1) for axis in "xy"] for k in (0, 1)}
    assert found == {"tx": ["tx0_x", "tx1_x"]} | users


@pytest.mark.parametrize("format", READERS)
def test_origins_and_directions_map_the_panel_to_the_machine(plans, format, tmp_path, capsys):
    (read, tolerance), solution = READERS[format], plans["stages"]
    save(solution, tmp_path / "r.npz")
    flags = f"--link 2 --format {format} --axes-tx z-,x --origin-tx 0.3,-0.01;0.5,0 --origin-rx -0.1,0.2"
    assert main(["export", tmp_path / "r.npz", "--out", tmp_path / "out", *flags.split()]) == 0
    assert "tx1: X 60.000, Z 430.000" in capsys.readouterr().out
    found = read(tmp_path / "out")
    x, y = planned(solution, 2, "tx0", TIMES).T
    wanted = {("tx0", "Z"): 0.3 - x, ("tx0", "X"): y - 0.01}
    wanted["tx1", "Z"] = 0.5 - planned(solution, 2, "tx1", TIMES)[:, 0]
    wanted["rx1", "Y"] = 0.2 + planned(solution, 2, "rx1", TIMES)[:, 1]
    for key, position in wanted.items():
        np.testing.assert_allclose(found[key](TIMES), position, rtol=0, atol=tolerance)


def test_a_name_stays_text(plans, tmp_path):
    export(plans["stages"], tmp_path / "g", format="gcode", link=1)
    text = (tmp_path / "g/tx0.ngc").read_bytes().decode("ascii")
    comments = [line.removeprefix("; name ") for line in text.splitlines() if line.startswith("; name ")]
    assert "".join(comments).encode().decode("unicode_escape") == NAME
    assert not set("()!?~%\r") & set(text) and max(map(len, text.splitlines())) < 80

    export(plans["stages"], tmp_path / "r", format="ros", link=1)
    metadata = YAML(typ="safe").load(tmp_path / "r/metadata.yaml")["rosbag2_bagfile_information"]
    assert metadata["custom_data"] == {"link": "1", "name": NAME}


def test_the_table_has_each_users_antennas(plans, tmp_path):
    export(plans["users"], tmp_path / "m.csv", rate=3)
    with (tmp_path / "m.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 3 * 16 * 6
    for row in rows:
        antenna = (f"user{row['user']}_" if row["user"] else "") + row["side"] + row["antenna"]
        wanted = planned(plans["users"], int(row["link"]), antenna, np.array([float(row["time_s"])]))[0]
        assert [float(row["x_m"]), float(row["y_m"])] == pytest.approx(wanted, abs=1e-7)


def test_a_plan_that_a_controller_cannot_run_is_refused(plans, tmp_path):
    moving = generate(3, steps=20, start_velocity_rx=[[0, 1e-3]] * 2)
    # Antenna 0 is at its least distance at the samples on either side, and closer between them.
    grazing = edited(plans["stages"], drive("tx", [-0.004, 0.002, 0.004, -0.004]))
    assert grazing.position_tx[1, :, 0, 0].max() <= 0.05 + 1e-8
    for solution, message in (
        (
            edited(plans["stages"], drive("rx", [-1e-3] * 20)),
            "ends in motion. Solve again with --end-at-rest",
        ),
        (solve(moving, scheme="fixed"), "starts in motion. Solve again without start velocities"),
        (grazing, r"between its samples \(tx spacing\). Solve again with --method fast"),
    ):
        with pytest.raises(InputError, match=message):
            export(solution, tmp_path / "out", format="pvt", link=1)
    assert not list(tmp_path.iterdir())


def test_a_plan_may_start_away_from_the_problems_start(plans, tmp_path):
    shifted = edited(plans["stages"], lambda link: (drive("tx", [])(link), link["position_tx"].add_(0.01)))
    export(shifted[1], tmp_path / "out", format="pvt")
    assert read_pvt(tmp_path / "out")["tx0", "X"](0) == pytest.approx(0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": None}, "3 links. Choose one with --link"),
        ({"link": 3}, "holds links 0 to 2"),
        ({"format": "zaber"}, "choose one of csv, pvt"),
        ({"rate": 10}, "rate does nothing in the format pvt"),
        ({"format": "csv", "axes_tx": "Y,X"}, "give --format pvt or gcode or ros"),
        ({"format": "gcode", "chord_error": 0.01}, "give metres"),
        ({"lead_in": 1}, "lead_in does nothing in the format pvt"),
        ({"format": "ros", "lead_in": -1}, "give seconds, from 0"),
        ({"format": "ros", "lead_in": torch.nan}, "give seconds, from 0"),
        ({"axes_rx": "X,X-"}, "two machine directions"),
        ({"axes_rx": "X"}, "two machine directions"),
        ({"origin_tx": [[0, 0]] * 3}, "each of 2 antennas"),
        ({"origin_tx": [0, torch.nan]}, "finite"),
    ],
)
def test_bad_options_are_named(plans, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        export(plans["stages"], tmp_path / "out", **{"format": "pvt", "link": 0} | options)


def test_an_invalid_link_has_no_files(plans, tmp_path):
    with pytest.raises(InputError, match="no plan"):
        export(replace(plans["stages"], status=("invalid_input",) * 3), tmp_path / "o", format="ros", link=0)


def test_only_an_earlier_export_is_replaced_and_then_whole(plans, tmp_path, monkeypatch):
    out = tmp_path / "out"
    export(plans["stages"], out, format="pvt", link=0)
    export(plans["rig"], out, format="pvt", link=0)
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    assert before.keys() == {"tx0.csv", "tx1.csv", "rx0.csv"}

    with pytest.raises(InputError, match="holds 'rx0.csv', which this format does not write"):
        export(plans["rig"], out, format="gcode", link=0)
    with pytest.raises(InputError, match="is a file"):
        export(plans["rig"], out / "tx0.csv", format="pvt", link=0)

    def interrupt(folder, *_):
        (folder / "tx0.csv").write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr("ctfa_torch.io.export.pvt.write", interrupt)
    with pytest.raises(KeyboardInterrupt):
        export(plans["stages"], out, format="pvt", link=0)
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before
    assert list(tmp_path.iterdir()) == [out]
