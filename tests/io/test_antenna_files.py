"""Tables of patterns, the way that traced panels face, and the rotary axes of exported plans."""

import csv
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gcodeparser import parse_gcode_lines
from rosbags.highlevel import AnyReader
from scipy.interpolate import CubicHermiteSpline
from support.antennas import gimbals, tabulated, tilted
from zaber_motion import Units
from zaber_motion.ascii import PvtSequence

from ctfa_torch import InputError, channel, export, generate, load, load_pattern, load_solution, solve, verify
from ctfa_torch.cli import main
from ctfa_torch.io.read import read

ROWS = tabulated(tilted, step=30)
IN_DEGREES = ROWS * [180 / math.pi, 180 / math.pi, 1, 180 / math.pi]
HEADER = "azimuth_deg,elevation_deg,gain_dbi,phase_deg"
TIMES = np.linspace(0, 2, 801)


def written(folder, header, rows):
    path = folder / "pattern.csv"
    path.write_text("\n".join([header, *(",".join(f"{x:.12g}" for x in row) for row in rows)]) + "\n")
    return path


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        (HEADER, IN_DEGREES),
        ("Horn at 7.5 GHz\nAz (rad),El (rad),Realized Gain [dBi],Phase (rad)", ROWS),
        ("phase,Gain,Elevation,Azimuth", IN_DEGREES[:, ::-1]),
    ],
)
def test_a_table_is_read_in_its_own_units(header, rows, tmp_path):
    np.testing.assert_allclose(load_pattern(written(tmp_path, header, rows)), ROWS, atol=1e-9)


def test_a_frame_without_phases_and_with_a_null_is_read():
    frame = pd.DataFrame(IN_DEGREES[:, :3], columns=HEADER.split(",")[:3])
    frame.loc[0, "gain_dbi"] = -math.inf
    found = np.array(load_pattern(frame))
    assert not found[:, 3].any() and found[0, 2] == -300
    np.testing.assert_allclose(found[1:, :3], ROWS[1:, :3])


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("theta,phi,gain_dbi", IN_DEGREES[:, :3], "no azimuth column.*theta and phi"),
        ("az,el,gain_dbi", ROWS[:, :3], "'az' may be in degrees or radians"),
        ("az,el,gain", abs(IN_DEGREES[:, :3]), "'gain' may be linear"),
        ("az,el,gain_db,directivity_dbi", IN_DEGREES, "both give the gain"),
        (HEADER, np.add(IN_DEGREES, [0, 90, 0, 0]), "elevation reaches 180°"),
        (HEADER, np.vstack([IN_DEGREES] * 2), "one frequency and one polarisation"),
        (HEADER, [[0, 0, math.nan, 0]], "row 2: gain_dbi"),
        (HEADER, [], "no rows"),
    ],
)
def test_a_doubtful_table_is_refused(header, rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_pattern(written(tmp_path, header, rows))


def test_a_table_of_part_of_the_sphere_warns(tmp_path):
    with pytest.warns(UserWarning, match="azimuths from -90° to 90°.* radiate nothing"):
        load_pattern(written(tmp_path, HEADER, IN_DEGREES[abs(IN_DEGREES[:, 0]) < 91]))


def test_a_problem_outlives_the_file_of_its_pattern(tmp_path):
    path, out = written(tmp_path, HEADER, IN_DEGREES), tmp_path / "problem.npz"
    assert main(["generate", "--links", "1", "--pattern-rx", str(path), "--out", str(out)]) == 0
    path.unlink()
    np.testing.assert_allclose(load(out).pattern_rx, ROWS, atol=1e-9)


def test_traced_panels_face_where_the_reader_says():
    """One path leaves towards azimuth 200°, and the receiver sees it come from 20°."""
    angles = {"aod_azimuth_deg": 200, "aod_elevation_deg": 0, "aoa_azimuth_deg": 20, "aoa_elevation_deg": 0}
    path = pd.DataFrame([{"link": 0, "power_db": -80, "phase_deg": 0} | angles])
    keys = {"pattern_tx": "cosine:1", "pattern_rx": "cosine:1", "tx": 1, "rx": 1, "frequency": 7.5e9}
    with pytest.warns(UserWarning, match="1 of 1 link, most of the power is behind") as caught:
        _, line = read(path, **keys)
    assert "tx panel faces azimuth 90°, elevation 0°; rx panel faces azimuth -90°" in line
    assert all(
        f"--{side}-orientation 110 0 0" in str(w.message)
        for side, w in zip(("tx", "rx"), caught, strict=True)
    )
    turned, line = read(path, **keys, tx_orientation=(110, 0, 0), rx_orientation=(110, 0, 0))
    assert "tx panel faces azimuth -160°, elevation 0°; rx panel faces azimuth 20°" in line
    assert float(channel(turned, turned.start_tx[:, None], turned.start_rx[:, None]).abs()) == pytest.approx(
        6
    )


@pytest.fixture(scope="module")
def plan():
    """The transmitters move and turn, and two users' antennas only turn."""
    keys = {"pattern_tx": "3gpp", "pattern_rx": "cosine:2"} | gimbals("tx") | gimbals("rx", 1.2, 1.0)
    problem = generate(1, users=2, max_speed_rx=0, duration=2, steps=16, seed=4, **keys)
    return solve(problem, end_at_rest=True, scheme="random", engine="torch")


def planned_degrees(plan, antenna):
    """The yaw and pitch at `TIMES` of tx1 or user1_rx0."""
    side, own = {"tx1": ("tx", (1,)), "user1_rx0": ("rx", (1, 0))}[antenna]
    step = np.minimum(TIMES // plan.problem.step, plan.problem.steps - 1).astype(int)
    names = "rotation", "rotation_velocity", "rotation_acceleration"
    q, v, a = (getattr(plan, f"{name}_{side}")[0].numpy()[(step, *own)] for name in names)
    since = (TIMES - step * plan.problem.step)[:, None]
    assert abs(q).max() > 0.05
    return np.degrees(q + v * since + a * since**2 / 2)


@pytest.mark.parametrize(("antenna", "axes"), [("tx1", "XYAB"), ("user1_rx0", "AB")])
def test_controllers_get_the_rotary_axes(plan, antenna, axes, tmp_path):
    wanted, samples = planned_degrees(plan, antenna), np.linspace(0, 2, 17)
    for format in "pvt", "linuxcnc", "gcode", "ros":
        export(plan, tmp_path / format, format=format)

    table = PvtSequence.load_sequence_data(str(tmp_path / f"pvt/{antenna}.csv"))
    states = [(point.positions[-2:], point.velocities[-2:]) for point in table.sequence_data]
    assert "".join(table.series_names) == axes
    assert [each[0].unit for each in states[0]] == [
        Units.ANGLE_DEGREES,
        Units.ANGULAR_VELOCITY_DEGREES_PER_SECOND,
    ]
    q, v = np.array([[[axis.value for axis in each] for each in state] for state in states]).swapaxes(0, 1)
    assert abs(CubicHermiteSpline(samples, q, v)(TIMES) - wanted).max() < 1e-5

    for format in "linuxcnc", "gcode":
        times, points = [], []
        for line in parse_gcode_lines((tmp_path / f"{format}/{antenna}.ngc").read_text()):
            if line.command in (("G", 0), ("G", 1), ("G", 4)):
                times.append(60 / line.params["F"] if "F" in line.params else line.params.get("P", 0))
                points.append([line.params[axis] for axis in axes] if "A" in line.params else points[-1])
        found = np.transpose([np.interp(TIMES, np.cumsum(times), each) for each in np.transpose(points)[-2:]])
        assert abs(found - wanted).max() <= 0.01

    with AnyReader([tmp_path / "ros"]) as bag:
        messages = [bag.deserialize(data, topic.msgtype) for topic, _, data in bag.messages()]
    (message,) = (each for each in messages if f"{antenna}_a" in each.joint_names)
    joints = [message.joint_names.index(f"{antenna}_{axis}") for axis in "ab"]
    q, v = np.array([(each.positions[joints], each.velocities[joints]) for each in message.points]).swapaxes(
        0, 1
    )
    assert abs(np.degrees(CubicHermiteSpline(samples, q, v)(TIMES)) - wanted).max() < 1e-5


def test_the_table_of_all_links_has_yaw_and_pitch(plan, tmp_path):
    export(plan, tmp_path / "moves.csv", rate=400)
    with (tmp_path / "moves.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["user"], row["antenna"]) == ("1", "0")]
    found = np.degrees([[float(row["yaw_rad"]), float(row["pitch_rad"])] for row in rows])
    np.testing.assert_allclose(found, planned_degrees(plan, "user1_rx0"), atol=1e-6)


def test_a_plan_that_ends_while_turning_is_refused(plan, tmp_path):
    turning = solve(plan.problem.replace(max_speed=0), scheme="random", engine="torch")
    with pytest.raises(InputError, match="ends in motion"):
        export(turning, tmp_path / "out", format="pvt")


def test_no_feed_is_too_slow_where_an_antenna_creeps_while_it_turns(plan, tmp_path):
    creeping = solve(plan.problem.replace(max_speed=1e-6), end_at_rest=True, scheme="random", engine="torch")
    export(creeping, tmp_path / "out", format="linuxcnc")
    lines = parse_gcode_lines((tmp_path / "out/tx1.ngc").read_text())
    moves = [line.params for line in lines if line.command in (("G", 0), ("G", 1))]
    lengths = np.linalg.norm(np.diff([(move["X"], move["Y"]) for move in moves], axis=0), axis=1)
    feeds = lengths * [move["F"] for move in moves[1:]]
    assert feeds.any() and feeds[feeds > 0].min() >= 0.1  # mm/min


@pytest.mark.parametrize("name", ["result-v3-rotating.npz", "result-v3-rotating.mat"])
def test_a_stored_result_with_a_table_coupling_and_rotation_keeps_its_meaning(name):
    formats = Path(__file__).parents[1] / "formats"
    problem, solution = load(formats / "problem-v3-rotating.npz"), load_solution(formats / name)
    assert solution.problem.pattern_tx == problem.pattern_tx and solution.rotation_rx.shape == (2, 5, 2, 1, 2)
    assert (report := verify(problem, solution, continuous=True))
    assert report.throughput.tolist() == pytest.approx([9.09631, 5.12883], rel=1e-4)
