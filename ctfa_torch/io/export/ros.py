"""A ROS 2 bag with one `trajectory_msgs/JointTrajectory` for each panel, through rosbags.

The joint trajectory controller moves from where it stands to the first point by that point's time. So every
point is later by a lead-in, without which a stage that stands elsewhere would jump.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...model.errors import InputError
from .options import ExportOptions
from .tracks import Program, Track

FILES = r"metadata\.yaml|trajectory\.db3"
_TYPE = "trajectory_msgs/msg/JointTrajectory"


def write(folder: Path, program: Program, options: ExportOptions) -> list[str]:
    try:
        from rosbags.rosbag2 import Writer
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError("The format ros needs rosbags: pip install 'ctfa-torch[rig]'.") from None

    lead_in = options.lead_in
    if lead_in is None:  # one for all panels, so that they start the plan together
        lead_in = max(1, *(math.ceil(track.lead_in) for track in program.tracks))
    store = get_typestore(Stores.ROS2_HUMBLE)
    bag = folder / "trajectory"  # the writer wants a new folder, and names the database after it
    with Writer(bag, version=8) as writer:
        writer.set_custom_data("link", str(program.link))
        writer.set_custom_data("name", program.name)
        for panel, tracks in program.panels().items():
            topic = writer.add_connection(f"/{panel}/joint_trajectory", _TYPE, typestore=store)
            message = _message(store.types, tracks, program.step, lead_in)
            writer.write(topic, 0, store.serialize_cdr(message, _TYPE))
    for file in list(bag.iterdir()):
        file.rename(folder / file.name)
    bag.rmdir()
    return [
        f"The plan begins after a lead-in of {lead_in:g} s, in which the stages move to their starts.",
        "Play it with ros2 bag play --delay 3 --wait-for-all-acked 3000, or the controllers may miss it.",
    ]


def _message(types: Any, tracks: list[Track], step: float, lead_in: float) -> Any:
    """Without accelerations, the joint trajectory controller joins points by cubics, which are exact."""
    positions = np.hstack([track.position for track in tracks])
    velocities = np.hstack([track.velocity for track in tracks])
    nanoseconds = [round((lead_in + n * step) * 1e9) for n in range(len(positions))]
    points = [
        types["trajectory_msgs/msg/JointTrajectoryPoint"](
            positions=np.ascontiguousarray(position),
            velocities=np.ascontiguousarray(velocity),
            accelerations=np.empty(0),
            effort=np.empty(0),
            time_from_start=types["builtin_interfaces/msg/Duration"](*divmod(time, 10**9)),
        )
        for time, position, velocity in zip(nanoseconds, positions, velocities, strict=True)
    ]
    at_once = types["builtin_interfaces/msg/Time"](0, 0)
    return types[_TYPE](
        header=types["std_msgs/msg/Header"](stamp=at_once, frame_id=""),
        joint_names=[joint for track in tracks for joint in track.joints],
        points=points,
    )
