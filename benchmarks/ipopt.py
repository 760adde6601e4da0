"""The peer to beat: the whole discretised problem handed to IPOPT through CasADi.

Positions, velocities and precoders are optimised together from rest, with exact sparse Hessians and an
expanded graph. Limits hold at the samples only. Lengths are in wavelengths.

    python benchmarks/ipopt.py --antennas 2 --links 48    # iterations and throughput under each stopping rule
"""

import argparse

import casadi as ca
import numpy as np
import torch

from ctfa_torch import Problem, generate
from ctfa_torch.core.links import Links, Plan
from ctfa_torch.core.problem import full_response
from ctfa_torch.engines.tensor import TorchEngine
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


def slot_functions(n_tx: int, n_rx: int, coupled: np.ndarray) -> tuple[ca.Function, ca.Function]:
    """The rate and the squared antenna gaps of one sample. `coupled` marks Σ's non-zeros, (L_r, L_t)."""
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
    pairs = [(o + i, o + j) for o, n in ((0, n_tx), (n_tx, n_rx)) for i in range(n) for j in range(i)]
    gaps = ca.vertcat(*(ca.sumsqr(position[:, i] - position[:, j]) for i, j in pairs))
    return (
        ca.Function("rate", [ca.vec(position), ca.vec(precoder), link], [rate], {"cse": True}),
        ca.Function("gaps", [ca.vec(position)], [gaps]),
    )


class Ipopt:
    """One model for all links of a problem. Building it takes seconds, which no benchmark counts."""

    def __init__(self, problem: Problem, rule: str = "settled") -> None:
        self.links = Links.of(problem)
        self.response = (full_response(problem) * 10 ** (problem.snr_db[:, None, None] / 20)).numpy()
        self.coupled, limits = (self.response != 0).any(0), self.links.limits
        rate, gaps = slot_functions(problem.n_tx, problem.n_rx, self.coupled)
        samples, step = limits.steps + 1, limits.step
        q, v = (ca.MX.sym(name, 2 * (problem.n_tx + problem.n_rx), samples) for name in "qv")
        precoder, link = ca.MX.sym("x", 2 * problem.n_tx**2, samples), ca.MX.sym("link", rate.numel_in(2))

        def squares(vectors: ca.MX, limit: float) -> ca.MX:
            return ca.sum1(ca.reshape(vectors, 2, -1) ** 2).T / limit**2

        rows = [
            (ca.vec(q[:, 1:] - q[:, :-1] - step / 2 * (v[:, 1:] + v[:, :-1])), 0, 0),
            (squares(v[:, 1:], limits.loosest.max_speed), -np.inf, 1),
            (squares(v[:, 1:] - v[:, :-1], limits.loosest.max_acceleration * step), -np.inf, 1),
            (ca.vec(gaps.map(limits.steps)(q[:, 1:])), limits.loosest.min_distance**2, np.inf),
            (ca.sum1(precoder**2).T, -np.inf, 1),
        ]
        self.low, self.high = (
            np.concatenate([np.full(row[0].numel(), row[i]) for row in rows]) for i in (1, 2)
        )
        model = {
            "x": ca.veccat(q, v, precoder),
            "p": link,
            "f": -ca.sum2(rate.map(samples)(q, precoder, link)),
            "g": ca.vertcat(*(row[0] for row in rows)),
        }
        options = {"print_time": 0, "expand": True, "ipopt": QUIET | RULES[rule]}
        self.solver = ca.nlpsol("peer", "ipopt", model, options)

    def solve(self, number: int) -> float:
        """One link's throughput in bit/Hz, with water-filling at the positions found."""
        link = self.links.select(slice(number, number + 1))
        rest, start = link.rest().position, link.start.numpy().ravel()
        _, power, beams = eigenmodes(link.matrix(rest)[0])
        root = 0.95 * ((beams * power.sqrt()[:, None]) @ beams.mH).numpy() + 0.03 * np.eye(
            link.panels[0].count
        )
        root, size = root.swapaxes(1, 2).reshape(len(root), -1), rest.numel()
        guess = np.r_[rest.numpy().ravel(), np.zeros(size), np.c_[root.real, root.imag].ravel()]
        low, high = np.full(len(guess), -np.inf), np.full(len(guess), np.inf)
        low[:size], high[:size] = 0, link.limits.loosest.side
        low[: len(start)] = high[: len(start)] = start
        low[size : size + len(start)] = high[size : size + len(start)] = 0
        response = self.response[number].T[self.coupled.T]
        values = np.r_[
            link.paths.waves_tx.numpy().ravel(),
            link.paths.waves_rx.numpy().ravel(),
            response.real,
            response.imag,
        ]
        found = self.solver(x0=guess, p=values, lbx=low, ubx=high, lbg=self.low, ubg=self.high)["x"]
        plan = Plan(*torch.from_numpy(np.array(found)[: 2 * size]).view(2, *rest.shape))
        return float(TorchEngine(link).throughput(plan.position))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--antennas", type=int, default=2, help="on each panel")
    parser.add_argument("--links", type=int, default=48)
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()

    problem, throughputs = generate(args.links, args.antennas, args.antennas, seed=args.seed), {}
    print(f"{'':12}{'iterations: mean':>16}{'median':>8}{'most':>6}{'bit/Hz':>9}")
    for rule in RULES:
        peer, found, counts = Ipopt(problem, rule), [], []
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
