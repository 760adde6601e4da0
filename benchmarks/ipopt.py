"""The peer to beat: the whole discretised problem handed to IPOPT through CasADi.

Positions, velocities and precoders are optimised together from rest, with exact sparse Hessians and an
expanded graph. Limits hold at the samples only. Lengths are in wavelengths.

    python benchmarks/ipopt.py --antennas 2 --links 48    # iterations and throughput under each stopping rule
"""

import argparse
from dataclasses import replace
from itertools import pairwise

import casadi as ca
import numpy as np
import torch

from ctfa_torch import Problem, generate, rates
from ctfa_torch.core.links import Links, Plan, far_field
from ctfa_torch.core.problem import full_response
from ctfa_torch.engines.tensor import TorchEngine
from ctfa_torch.model.antennas.element import directions_at
from ctfa_torch.model.limits import Limits
from ctfa_torch.model.objectives.capacity import eigenmodes

QUIET = {"print_level": 0, "sb": "yes"}
TOLERANCES = {"tol": 1e-4, "constr_viol_tol": 1e-7}
RULES = {
    # On a few links IPOPT crawls for hundreds of iterations, far from any tolerance on its optimality error.
    # So stop once the objective has settled for three nearly feasible iterations, whatever that error is.
    "settled": TOLERANCES
    | {
        "acceptable_obj_change_tol": 1e-4,
        "acceptable_iter": 3,
        "acceptable_constr_viol_tol": 1e-3,
        "acceptable_tol": 1,
        "max_iter": 100,
    },
    "converged": TOLERANCES | {"max_iter": 300},
}
Complex = tuple[ca.SX, ca.SX]
Row = tuple[ca.MX, float, float]  # constraints, with their lower and upper bound


def product(a: Complex, b: Complex) -> Complex:
    return a[0] @ b[0] - a[1] @ b[1], a[0] @ b[1] + a[1] @ b[0]


def log_det(real: ca.SX, imag: ca.SX) -> ca.SX:
    """Of a Hermitian positive definite matrix, by elimination on its lower triangle."""
    size, total = real.shape[0], 0
    for k in range(size):
        total += ca.log(real[k, k])
        for i in range(k + 1, size):
            for j in range(k + 1, i + 1):
                real[i, j] -= (real[i, k] * real[j, k] + imag[i, k] * imag[j, k]) / real[k, k]
                imag[i, j] -= (imag[i, k] * real[j, k] - real[i, k] * imag[j, k]) / real[k, k]
    return total


def rate_function(n_tx: int, n_rx: int, coupled: np.ndarray) -> ca.Function:
    """The rate of one sample. `coupled` marks Σ's non-zeros, (L_r, L_t)."""
    pattern = ca.sparsify(ca.DM(coupled.astype(float))).sparsity()
    position, precoder = ca.SX.sym("q", 2, n_tx + n_rx), ca.SX.sym("x", n_tx, 2 * n_tx)
    waves_tx, waves_rx = ca.SX.sym("k_tx", 2, coupled.shape[1]), ca.SX.sym("k_rx", 2, coupled.shape[0])
    response = ca.SX.sym("re", pattern), ca.SX.sym("im", pattern)
    tx, rx = waves_tx.T @ position[:, :n_tx], position[:, n_tx:].T @ waves_rx
    channel = product((ca.cos(rx), -ca.sin(rx)), product(response, (ca.cos(tx), ca.sin(tx))))
    received = product(channel, (precoder[:, :n_tx], precoder[:, n_tx:]))
    real, imag = product(received, (received[0].T, -received[1].T))
    rate = log_det(real + ca.SX.eye(n_rx), imag) / np.log(2)
    link = ca.veccat(waves_tx, waves_rx, response[0].nz[:], response[1].nz[:])
    return ca.Function("rate", [ca.vec(position), ca.vec(precoder), link], [rate], {"cse": True})


def cosine_gains(directions: ca.SX, rotation: ca.SX, exponent: float) -> ca.SX:
    """Amplitudes (paths, antennas), along directions (3, paths) at yaws and pitches (2, antennas)."""
    yaw, pitch = rotation[0, :], rotation[1, :]
    boresight = ca.vertcat(ca.sin(yaw) * ca.cos(pitch), ca.sin(pitch), ca.cos(yaw) * ca.cos(pitch))
    return np.sqrt(4 * exponent + 2) * ca.fmax(directions.T @ boresight, 0) ** exponent


def uplink_function(antennas: int, users: int, paths: int, exponent: float | None = None) -> ca.Function:
    """The weighted sum rate of one sample: −log of the diagonal of (I + HHᴴ)⁻¹, by its LDL factors.

    With the `exponent` of a cosine pattern, the antennas' rotations follow their positions.
    """
    position, weights = ca.SX.sym("q", 2, antennas), ca.SX.sym("w", users)
    rotation = ca.SX.sym("r", 2, 0 if exponent is None else antennas)
    directions = ca.SX.sym("d", 3, users * paths)
    phase = (2 * np.pi * directions[:2, :]).T @ position
    pattern = 1 if exponent is None else cosine_gains(directions, rotation, exponent)
    gains = ca.SX.sym("re", users * paths), ca.SX.sym("im", users * paths)
    of_users = tuple(ca.diagcat(*ca.horzsplit(part.T, paths)) for part in gains)
    channel = product(of_users, (pattern * ca.cos(phase), pattern * ca.sin(phase)))
    real, imag = product(channel, (channel[0].T, -channel[1].T))
    real += ca.SX.eye(users)
    log_det(real, imag)  # which leaves L·D in the lower triangle
    inverse, errors = (ca.SX.eye(users), ca.SX(users, users)), 0  # L⁻¹
    for k in range(users):
        column = real[k + 1 :, k] / real[k, k], imag[k + 1 :, k] / real[k, k]
        for part, change in zip(inverse, product(column, (inverse[0][k, :], inverse[1][k, :])), strict=True):
            part[k + 1 :, :] -= change
        errors += (inverse[0][k, :] ** 2 + inverse[1][k, :] ** 2) / real[k, k]
    rate = -ca.log(errors) @ weights / np.log(2)
    inputs = [ca.veccat(position, rotation), ca.veccat(directions, *gains, weights)]
    return ca.Function("rate", inputs, [rate], {"cse": True})


def motion_rows(q: ca.MX, v: ca.MX, counts: list[int], limits: Limits) -> list[Row]:
    """The limits on positions and velocities, (2M, N + 1), of panels with so many antennas."""
    position, firsts, step = ca.SX.sym("q", 2, sum(counts)), np.cumsum([0, *counts]), limits.step
    pairs = [(i, j) for first, end in pairwise(firsts) for i in range(first, end) for j in range(first, i)]
    apart = ca.vertcat(*(ca.sumsqr(position[:, i] - position[:, j]) for i, j in pairs))
    gaps = ca.Function("gaps", [ca.vec(position)], [apart])

    def squares(vectors: ca.MX, limit: float) -> ca.MX:
        return ca.sum1(ca.reshape(vectors, 2, -1) ** 2).T / limit**2

    return [
        (ca.vec(q[:, 1:] - q[:, :-1] - step / 2 * (v[:, 1:] + v[:, :-1])), 0, 0),
        (squares(v[:, 1:], limits.loosest.max_speed), -np.inf, 1),
        (squares(v[:, 1:] - v[:, :-1], limits.loosest.max_acceleration * step), -np.inf, 1),
        (ca.vec(gaps.map(limits.steps)(q[:, 1:])), limits.loosest.min_distance**2, np.inf),
    ]


def rotation_rows(angle: ca.MX, speed: ca.MX, problem: Problem) -> list[Row]:
    """The linear limits that tie the samples of yaws and pitches, (2M, N + 1). The others are bounds."""
    most = problem.max_rotation_acceleration_tx * problem.step
    return [
        (ca.vec(angle[:, 1:] - angle[:, :-1] - problem.step / 2 * (speed[:, 1:] + speed[:, :-1])), 0, 0),
        (ca.vec(speed[:, 1:] - speed[:, :-1]), -most, most),
    ]


def solver_of(x: ca.MX, link: ca.MX, total: ca.MX, rows: list[Row], rule: str) -> tuple[ca.Function, dict]:
    """IPOPT for the most `total`, and the bounds of the rows."""
    low, high = (np.concatenate([np.full(row[0].numel(), row[i]) for row in rows]) for i in (1, 2))
    model = {"x": x, "p": link, "f": -total, "g": ca.vertcat(*(row[0] for row in rows))}
    options = {"print_time": 0, "expand": True, "ipopt": QUIET | RULES[rule]}
    return ca.nlpsol("peer", "ipopt", model, options), {"lbg": low, "ubg": high}


def from_rest(rest: torch.Tensor, side: float, more: np.ndarray) -> dict[str, np.ndarray]:
    """The guess and the bounds of positions and velocities, (1, N + 1, M, 2), and of `more` variables."""
    size, start = rest.numel(), rest[0, 0].numpy().ravel()
    guess = np.r_[rest.numpy().ravel(), np.zeros(size), more]
    low, high = np.full(len(guess), -np.inf), np.full(len(guess), np.inf)
    low[:size], high[:size] = 0, side
    low[: len(start)] = high[: len(start)] = start
    low[size : size + len(start)] = high[size : size + len(start)] = 0
    return {"x0": guess, "lbx": low, "ubx": high}


class Ipopt:
    """One model for all links of a problem. Building it takes seconds, which no benchmark counts."""

    def __init__(self, problem: Problem, rule: str = "settled") -> None:
        self.links = Links.of(problem)
        self.response = (full_response(problem) * 10 ** (problem.snr_db[:, None, None] / 20)).numpy()
        self.coupled, limits = (self.response != 0).any(0), self.links.limits
        rate = rate_function(problem.n_tx, problem.n_rx, self.coupled)
        samples = limits.steps + 1
        q, v = (ca.MX.sym(name, 2 * (problem.n_tx + problem.n_rx), samples) for name in "qv")
        precoder, link = ca.MX.sym("x", 2 * problem.n_tx**2, samples), ca.MX.sym("link", rate.numel_in(2))

        rows = [
            *motion_rows(q, v, [problem.n_tx, problem.n_rx], limits),
            (ca.sum1(precoder**2).T, -np.inf, 1),
        ]
        total = ca.sum2(rate.map(samples)(q, precoder, link))
        self.solver, self.bounds = solver_of(ca.veccat(q, v, precoder), link, total, rows, rule)

    def solve(self, number: int) -> float:
        """One link's throughput in bit/Hz, with water-filling at the positions found."""
        link = self.links.select(slice(number, number + 1))
        rest = link.rest().position
        _, power, beams = eigenmodes(link.matrix(rest)[0])
        root = 0.95 * ((beams * power.sqrt()[:, None]) @ beams.mH).numpy() + 0.03 * np.eye(
            link.panels[0].count
        )
        root, size = root.swapaxes(1, 2).reshape(len(root), -1), rest.numel()
        begin = from_rest(rest, link.limits.loosest.side, np.c_[root.real, root.imag].ravel())
        response = self.response[number].T[self.coupled.T]
        values = np.r_[
            link.paths.waves_tx.numpy().ravel(),
            link.paths.waves_rx.numpy().ravel(),
            response.real,
            response.imag,
        ]
        found = self.solver(p=values, **begin, **self.bounds)["x"]
        plan = Plan(*torch.from_numpy(np.array(found)[: 2 * size]).view(2, *rest.shape))
        return float(TorchEngine(link).throughput(plan.position))


class UplinkIpopt:
    """As `Ipopt`, for the objective uplink. Its users have one still antenna, so only one panel moves.

    Its antennas are isotropic, or have a cosine pattern and rotate.
    """

    def __init__(self, problem: Problem, rule: str = "settled") -> None:
        self.problem, self.links = problem, Links.of(problem)
        limits = replace(self.links.limits, panels=self.links.panels[:1])
        samples, self.turns = problem.steps + 1, problem.max_rotation_tx is not None
        exponent = float(problem.pattern_tx.removeprefix("cosine:")) if self.turns else None
        rate = uplink_function(problem.n_tx, problem.users, problem.theta_t.shape[-1], exponent)
        q, v = (ca.MX.sym(name, 2 * problem.n_tx, samples) for name in "qv")
        angle, speed = (ca.MX.sym(name, 2 * problem.n_tx * self.turns, samples) for name in "rw")
        link, rows = ca.MX.sym("link", rate.numel_in(1)), motion_rows(q, v, [problem.n_tx], limits)
        if self.turns:
            rows += rotation_rows(angle, speed, problem)
        total = ca.sum2(rate.map(samples)(ca.vertcat(q, angle), link))
        self.solver, self.bounds = solver_of(ca.veccat(q, v, angle, speed), link, total, rows, rule)

    def solve(self, number: int) -> float:
        """One link's throughput in bit/Hz."""
        problem, link = self.problem[number], self.links.select(slice(number, number + 1))
        paths, (tx, rx) = far_field(problem), link.sides(link.rest().position)
        rx = rx[:, :, : problem.users]
        arrivals = torch.exp(-1j * (rx[0, 0, :, None] @ paths.waves_rx[0].mT))
        gains = (arrivals @ full_response(problem)[0]).numpy().ravel() * 10 ** (float(problem.snr_db) / 20)
        weights = np.ones(problem.users) if problem.user_weights is None else problem.user_weights[0]
        values = np.r_[directions_at(vars(problem), "tx").numpy().ravel(), gains.real, gains.imag, weights]
        begin = from_rest(tx, link.panels[0].side, np.zeros(2 * tx.numel() * self.turns))
        if self.turns:
            most = np.zeros((2, *tx.shape[1:]))
            most[0, 1:], most[1, 1:] = problem.max_rotation_tx, problem.max_rotation_speed_tx
            begin["lbx"][-most.size :], begin["ubx"][-most.size :] = -most.ravel(), most.ravel()
        found = self.solver(p=values, **begin, **self.bounds)
        moved, _, *turned = torch.from_numpy(np.array(found["x"])).view(-1, *tx.shape)
        rotation = {"rotation_tx": turned[0]} if self.turns else {}
        positions = moved * problem.wavelength, rx[:, :, :, None] * problem.wavelength
        throughput = float(rates(problem, *positions, **rotation).sum()) * problem.step
        assert np.isclose(throughput, -float(found["f"]) * problem.step), "IPOPT had another objective"
        return throughput


def uplink_links(links: int, seed: int) -> Problem:
    """Four antennas hear four still users."""
    return generate(links, 4, 1, users=4, objective="uplink", max_speed_rx=0, steps=50, seed=seed)


def rotating_links(links: int, seed: int) -> Problem:
    """The same, with antennas that have a pattern and turn."""
    gimbals = {"max_rotation_tx": 0.8, "max_rotation_speed_tx": 0.5, "max_rotation_acceleration_tx": 2.0}
    return uplink_links(links, seed).replace(pattern_tx="cosine:2", **gimbals)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--antennas", type=int, default=2, help="on each panel")
    parser.add_argument("--links", type=int, default=48)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--uplink", action="store_true", help="four antennas hear four still users")
    parser.add_argument("--rotating", action="store_true", help="the same, and the antennas turn")
    args = parser.parse_args()

    if args.rotating:
        model, problem = UplinkIpopt, rotating_links(args.links, args.seed)
    elif args.uplink:
        model, problem = UplinkIpopt, uplink_links(args.links, args.seed)
    else:
        model, problem = Ipopt, generate(args.links, args.antennas, args.antennas, seed=args.seed)
    throughputs = {}
    print(f"{'':12}{'iterations: mean':>16}{'median':>8}{'most':>6}{'bit/Hz':>9}")
    for rule in RULES:
        peer, found, counts = model(problem, rule), [], []
        for link in range(len(problem)):
            found.append(peer.solve(link))
            counts.append(peer.solver.stats()["iter_count"])
        throughputs[rule] = np.array(found)
        figures = f"{np.mean(counts):16.1f}{np.median(counts):8.1f}{max(counts):6}{np.mean(found):9.3f}"
        print(f"{rule:12}{figures}", flush=True)
    settled, converged = throughputs["settled"], throughputs["converged"]
    kept, worst = settled.mean() / converged.mean(), (settled / converged).min()
    print(f"Stopping once settled keeps {kept:.2%} of the throughput, and {worst:.1%} on the worst link.")


if __name__ == "__main__":
    main()
