"""How much throughput the penalty on constraints gives away, against IPOPT with the same constraints.

    python benchmarks/constraints.py [--links 16] [--method fast] [--engine auto]

Three antennas send to one, so the rate and the beam have closed forms. IPOPT starts once from rest and once
from the plan. It keeps the limits at the samples only, so it gains a little even with no constraint.
"""

import argparse

import casadi as ca
import numpy as np
import torch

import ctfa_torch
from ctfa_torch.core.links import Links, Plan

OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-6, "constr_viol_tol": 1e-7, "max_iter": 300}
TOWARDS = 2 * np.pi * np.array([0.5, 0.3])  # the wave vector of a neighbour, in rad a wavelength


# What is kept, of positions (B, S, 3, 2) in wavelengths, channels (B, S, 1, 3) and covariances.
def aperture(position, channel, sent):
    """Less the Cramér-Rao bound of an angle, up to a factor."""
    return -1 / position[..., 0].var(-1)


def weakest(position, channel, sent):
    return channel[..., 0, :].abs().square()


def quiet(position, channel, sent):
    """Less the power that leaks to the neighbour."""
    steering = torch.exp(1j * (position @ position.new_tensor(TOWARDS)))
    return -torch.einsum("bsi,bsij,bsj->bs", steering, sent, steering.conj()).real


def in_casadi(link):
    """The rate and the same three quantities, each as a function of one layout."""
    layout = ca.SX.sym("q", 2, 4)
    paths, tx = link.paths, layout[:, :3]
    response = paths.response[0].numpy()
    phase = paths.waves_tx[0].numpy() @ tx - ca.repmat(paths.waves_rx[0].numpy() @ layout[:, 3], 1, 3)
    phase += np.angle(response)[:, None].repeat(3, 1)
    real, imag = (ca.DM(abs(response)).T @ part(phase) for part in (ca.cos, ca.sin))
    gains, turn = (real**2 + imag**2).T, ca.DM(TOWARDS).T @ tx
    leak = ca.sum2(real * ca.cos(turn) + imag * ca.sin(turn)) ** 2
    leak += ca.sum2(real * ca.sin(turn) - imag * ca.cos(turn)) ** 2
    values = {
        "rate": ca.log(1 + ca.sum1(gains)) / np.log(2),
        "gaps": ca.vertcat(*(ca.sumsqr(tx[:, i] - tx[:, i - 1]) for i in range(3))),
        "aperture": -2 / ca.sumsqr(tx[0, :] - ca.sum2(tx[0, :]) / 3),
        "weakest": gains,
        "quiet": -leak / ca.sum1(gains),
    }
    return {name: ca.Function(name, [ca.vec(layout)], [value]) for name, value in values.items()}


def ipopt(link, name, floor, guesses):
    """The most throughput that IPOPT reaches from these plans, with the quantity `name` at least `floor`."""
    limits, panel, functions, opti = link.limits, link.limits.loosest, in_casadi(link), ca.Opti()
    q, v = (opti.variable(8, limits.steps + 1) for _ in "qv")
    opti.subject_to([q[:, 0] == link.start.numpy().ravel(), v[:, 0] == 0])
    opti.subject_to(q[:, 1:] - q[:, :-1] == limits.step / 2 * (v[:, 1:] + v[:, :-1]))
    opti.subject_to(opti.bounded(0, ca.vec(q[:, 1:]), panel.side))
    for vectors, limit in (v, panel.max_speed), (v[:, 1:] - v[:, :-1], panel.max_acceleration * limits.step):
        opti.subject_to(ca.sum1(ca.reshape(vectors, 2, -1) ** 2) / limit**2 <= 1)
    opti.subject_to(ca.vec(functions["gaps"](q[:, 1:])) >= panel.min_distance**2)
    if name:
        opti.subject_to(ca.vec(functions[name](q[:, 1:])) >= floor)
    opti.minimize(-limits.step * ca.sum2(functions["rate"](q)))
    opti.solver("ipopt", {"print_time": 0, "expand": True}, OPTIONS)
    found = []
    for guess in guesses:
        for variable, value in zip((q, v), guess, strict=True):
            opti.set_initial(variable, value[0].flatten(1).T.numpy())
        try:
            found.append(-opti.solve().value(opti.f))
        except RuntimeError:
            found.append(np.nan)
    return found


def constraint_on(quantity, problem):
    """It may fall a tenth below its least at the start. Returns the function and the floors, (B,)."""
    links = Links.of(problem)
    objective, matrix = links.slots(links.start[:, None])
    floor = quantity(links.start[:, None, :3], matrix, objective.transmit(matrix)[1]).flatten(1).amin(1)
    floor = floor - 0.1 * floor.abs()

    def margin(channel, position_tx, wavelength, links, sent=None):
        found = quantity(position_tx / wavelength, channel, sent)
        return found - floor[links].view(-1, *[1] * (found.ndim - 1))

    def without_sent(channel, position_tx, wavelength, links):
        return margin(channel, position_tx, wavelength, links)

    return margin if quantity is quiet else without_sent, floor


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=16)
    parser.add_argument("--method", default="fast")
    parser.add_argument("--engine", default="auto")
    options = parser.parse_args()
    problem = ctfa_torch.generate(options.links, 3, 1, steps=40, seed=7)
    links = Links.of(problem)
    print("constraint  kept   fixed    plan  IPOPT from the plan  IPOPT from rest")
    for quantity in None, aperture, weakest, quiet:
        constraint, floor = constraint_on(quantity, problem) if quantity else (None, torch.zeros(len(links)))
        solution = ctfa_torch.solve(
            problem, constraints=constraint, method=options.method, engine=options.engine
        )
        name, plan, peer = quantity and quantity.__name__, Plan.of(solution), []
        for n in range(len(links)):
            link = links.select(slice(n, n + 1))
            peer.append(ipopt(link, name, float(floor[n]), [plan.select(slice(n, n + 1)), link.rest()]))
        solved = np.isfinite(peer).all(1)
        fixed, ours = (each[solved].mean() for each in (solution.fixed_throughput, solution.throughput))
        polished, alone = np.array(peer)[solved].mean(0)
        kept = len(links) - solution.status.count("constraints_unmet")
        print(f"{name or 'none':10} {kept:5} {fixed:7.3f} {ours:7.3f} {polished:20.3f} {alone:16.3f}", end="")
        print("" if solved.all() else f"  (of the {solved.sum()} links where IPOPT converged)")


if __name__ == "__main__":
    main()
