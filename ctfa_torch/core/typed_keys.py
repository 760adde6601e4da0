"""The keys of `Problem`, for type checkers and editors alone.

Generated from model/keys.py by `python tests/test_public.py`; do not edit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor


@dataclass(frozen=True, init=False, eq=False, repr=False)
class TypedKeys:
    theta_t: Tensor
    phi_t: Tensor
    theta_r: Tensor
    phi_r: Tensor
    path_response: Tensor
    start_tx: Tensor
    start_rx: Tensor
    snr_db: Tensor
    wavelength: float
    region_side: float
    min_distance: float
    max_speed: float
    max_acceleration: float
    duration: float
    steps: int
    start_velocity_tx: Tensor
    start_velocity_rx: Tensor
    names: tuple[str, ...] | None
    region_tx: tuple[float, float] | None
    region_rx: tuple[float, float] | None
    min_distance_tx: float | None
    min_distance_rx: float | None
    max_speed_tx: float | tuple[float, float] | None
    max_speed_rx: float | tuple[float, float] | None
    max_acceleration_tx: float | tuple[float, float] | None
    max_acceleration_rx: float | tuple[float, float] | None
    users: int | None
    bandwidth: float | None
    subcarriers: int | None
    distance_t: Tensor | None
    distance_r: Tensor | None
    path_length: Tensor | None
    panel_alignment: Tensor | None
    doppler: Tensor | None
    delay: Tensor | None
    user_weights: Tensor | None
    objective: str | None
    sinr_target_db: float | None
    eavesdroppers: int | None
    pattern_tx: str | tuple | None
    pattern_rx: str | tuple | None
    coupling_tx: float | None
    coupling_rx: float | None
    max_rotation_tx: float | None
    max_rotation_rx: float | None
    max_rotation_speed_tx: float | None
    max_rotation_speed_rx: float | None
    max_rotation_acceleration_tx: float | None
    max_rotation_acceleration_rx: float | None
    motion_cost: Tensor | None
    gain_std: Tensor | None
    direction_std: Tensor | None
    diffuse_power: Tensor | None

    def __init__(
        self,
        theta_t: Any,
        phi_t: Any,
        theta_r: Any,
        phi_r: Any,
        path_response: Any,
        *,
        start_tx: Any = 2,
        start_rx: Any = 2,
        snr_db: Any = 10.0,
        wavelength: float = 0.04,
        region_side: float | None = None,
        min_distance: float | None = None,
        max_speed: float = 0.016,
        max_acceleration: float = 0.6,
        duration: float = 5.0,
        steps: int = 100,
        start_velocity_tx: Any = None,
        start_velocity_rx: Any = None,
        names: Sequence[str] | None = None,
        region_tx: Any = None,
        region_rx: Any = None,
        min_distance_tx: float | None = None,
        min_distance_rx: float | None = None,
        max_speed_tx: Any = None,
        max_speed_rx: Any = None,
        max_acceleration_tx: Any = None,
        max_acceleration_rx: Any = None,
        users: int | None = None,
        bandwidth: float | None = None,
        subcarriers: int | None = None,
        distance_t: Any = None,
        distance_r: Any = None,
        path_length: Any = None,
        panel_alignment: Any = None,
        doppler: Any = None,
        delay: Any = None,
        user_weights: Any = None,
        objective: str | None = None,
        sinr_target_db: float | None = None,
        eavesdroppers: int | None = None,
        pattern_tx: Any = None,
        pattern_rx: Any = None,
        coupling_tx: float | None = None,
        coupling_rx: float | None = None,
        max_rotation_tx: float | None = None,
        max_rotation_rx: float | None = None,
        max_rotation_speed_tx: float | None = None,
        max_rotation_speed_rx: float | None = None,
        max_rotation_acceleration_tx: float | None = None,
        max_rotation_acceleration_rx: float | None = None,
        motion_cost: Any = None,
        gain_std: Any = None,
        direction_std: Any = None,
        diffuse_power: Any = None,
    ) -> None:
        """Check the arguments, and fill in the defaults.

        Args:
            theta_t: departure angles of (3), in rad, (B, K, L_t).
            phi_t: departure angles of (3), in rad, (B, K, L_t).
            theta_r: arrival angles of (6), in rad, (B, K, L_r).
            phi_r: arrival angles of (6), in rad, (B, K, L_r).
            path_response: the path response matrix Σ, or its diagonal, (B, K, L_r, L_t).
            start_tx: start positions from the panel's corner, in m, (B, antennas, 2). Default: a centred
                half-wavelength array.
            start_rx: start positions from the panel's corner, in m, (B, K, antennas, 2). Default: a centred
                half-wavelength array.
            snr_db: transmit power over noise power, in dB, (B). Default: 10.
            wavelength: wavelength of the carrier, in m. Default: 0.04.
            region_side: side of each square panel, in m. Default: 3 wavelengths.
            min_distance: least distance between two antennas of a panel, in m. Default: 0.5 wavelengths.
            max_speed: speed limit of each antenna, in m/s. Default: 0.016.
            max_acceleration: acceleration limit of each antenna, in m/s². Default: 0.6.
            duration: length T of the plan, in s. Default: 5.
            steps: number N of time steps. Default: 100.
            start_velocity_tx: start velocities, in m/s, (B, antennas, 2). Default: at rest.
            start_velocity_rx: start velocities, in m/s, (B, K, antennas, 2). Default: at rest.
            names: a label for each link, (B). Default: none.
            region_tx: that end's own width and height (a rail has height 0), in m. Default: region_side.
            region_rx: that end's own width and height (a rail has height 0), in m. Default: region_side.
            min_distance_tx: that end's own least spacing, in m. Default: min_distance.
            min_distance_rx: that end's own least spacing, in m. Default: min_distance.
            max_speed_tx: that end's own limit on the vector's length, or on x and y apart (0 means no
                motion), in m/s. Default: max_speed.
            max_speed_rx: that end's own limit on the vector's length, or on x and y apart (0 means no
                motion), in m/s. Default: max_speed.
            max_acceleration_tx: that end's own limit on the vector's length, or on x and y apart (0 means
                no motion), in m/s². Default: max_acceleration.
            max_acceleration_rx: that end's own limit on the vector's length, or on x and y apart (0 means
                no motion), in m/s². Default: max_acceleration.
            users: number K of receivers, each with a panel of its own under the _rx limits. Default: no
                user axis.
            bandwidth: width of the band, in Hz. Default: one frequency.
            subcarriers: number S of subcarriers, spread over the band; the rate is their mean. Default: one
                frequency.
            distance_t: from position (0, 0) to the point that a departing wave curves about, in m, (B, K,
                L_t). Default: inf, a plane wave.
            distance_r: from position (0, 0) to the point that an arriving wave curves about, in m, (B, K,
                L_r). Default: inf, a plane wave.
            path_length: length of a direct or mirrored path (inf for any other), in m, (B, K, L_t).
                Default: inf.
            panel_alignment: for such a path, the cosines between the receive panel's axes (rows) and those
                of the transmit panel's mirror image, (B, K, L_t, 2, 2). Default: none.
            doppler: Doppler shift of each path, in Hz, (B, K, L_t). Default: 0.
            delay: delay of each path (its phase at the carrier is already in Σ), in s, (B, K, L_t).
                Default: 0.
            user_weights: weight of each user's rate, (B, K). Default: 1 each.
            objective: what the plan maximises. Default: rate.
            sinr_target_db: SINR that min-power gives every user, in dB. Default: none.
            eavesdroppers: for secrecy, how many of the last users listen in and stay still. Default: 0.
            pattern_tx: element pattern: isotropic, cosine:Q, 3gpp or a table. Default: isotropic.
            pattern_rx: element pattern: isotropic, cosine:Q, 3gpp or a table. Default: isotropic.
            coupling_tx: mutual coupling, at this loss resistance over radiation resistance. Default: no
                coupling.
            coupling_rx: mutual coupling, at this loss resistance over radiation resistance. Default: no
                coupling.
            max_rotation_tx: limit on each antenna's yaw and on its pitch, to either side, in rad. Default:
                no rotation.
            max_rotation_rx: limit on each antenna's yaw and on its pitch, to either side, in rad. Default:
                no rotation.
            max_rotation_speed_tx: speed limit of the yaw and of the pitch, in rad/s. Default: none.
            max_rotation_speed_rx: speed limit of the yaw and of the pitch, in rad/s. Default: none.
            max_rotation_acceleration_tx: acceleration limit of the yaw and of the pitch, in rad/s².
                Default: none.
            max_rotation_acceleration_rx: acceleration limit of the yaw and of the pitch, in rad/s².
                Default: none.
            motion_cost: throughput that each metre of an antenna's motion must earn, in bit/Hz/m, (B).
                Default: 0.
            gain_std: RMS error of each estimated gain, in the unit of Σ, with its phase counted at the
                regions' centres, (B, K, L_t). Default: 0.
            direction_std: standard deviation of each estimated path's cosines with x and y, at departure
                and then at arrival, (B, K, L_t, 4). Default: 0.
            diffuse_power: mean power of the diffuse rays that estimated paths leave out, in the unit of Σ
                squared, (B, K). Default: 0.
        """
