"""What an export does not hold."""

import warnings

from ...core.solution import Solution
from ...model.antennas.gimbals import Gimbals


def warn_of_extra_panels(solution: Solution) -> None:
    if names := [panel.name for panel in solution.model.panels if not isinstance(panel, Gimbals)]:
        warnings.warn(
            f"The export holds only the antennas, and leaves out the motion of {', '.join(names)}. The "
            f"result has it, as position_NAME, velocity_NAME and acceleration_NAME.",
            stacklevel=4,
        )
