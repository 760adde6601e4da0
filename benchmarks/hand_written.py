"""Does each piece of hand-written C++ pay? Time it beside a trace of its own torch code.

taskset -c 0 python benchmarks/hand_written.py
"""

import argparse
import time
import warnings

import torch

import ctfa_torch
from ctfa_torch.model.channels.multipath import Multipath


def paths(problem: ctfa_torch.Problem):
    """The problem's own H, as a user's channel."""
    known = Multipath.of(vars(problem))

    def matrix(position_tx, position_rx, links):
        tx, rx = position_tx / problem.wavelength, position_rx.flatten(2, -2) / problem.wavelength
        return known.select(links).matrix(tx, rx, tx.new_zeros(tx.shape[1]))

    return {"channel": matrix}


def capacity(problem: ctfa_torch.Problem):
    def water_filling(channel):
        floor = 1 / torch.linalg.eigvalsh(channel @ channel.mH).flip(-1).clamp_min(1e-30)
        level = ((1 + floor.cumsum(-1)) / torch.arange(1, floor.shape[-1] + 1)).amin(-1, keepdim=True)
        return (level / floor).clamp_min(1).log2().sum(-1)

    return {"objective": water_filling}


def sum_rate(problem: ctfa_torch.Problem):
    """Three rounds of WMMSE. A trace keeps nothing from one visit to the next, and this chooses no users."""

    def rounds(channel):
        h, one = channel[..., 0, :], torch.eye(channel.shape[-1])
        with torch.no_grad():
            beams = torch.linalg.solve(h.mH @ h + h.shape[2] * one, h.mH)
            for _ in range(3):
                heard = h @ (beams / torch.linalg.matrix_norm(beams, keepdim=True))
                own, total = heard.diagonal(dim1=2, dim2=3), 1 + heard.abs().square().sum(3)
                weighted = own / (total - own.abs().square())
                price = (weighted * own.conj() / total).real
                gram = h.mH @ (price[..., None] * h) + price.sum(2)[..., None, None] * one
                beams = torch.linalg.solve(gram, h.mH * weighted[:, :, None])
            beams = beams / torch.linalg.matrix_norm(beams, keepdim=True)
        power = (h @ beams).abs().square()
        total = 1 + power.sum(3)
        return (total / (total - power.diagonal(dim1=2, dim2=3))).log2().sum(2)

    return {"objective": rounds}


FOUR = {"tx": 4, "rx": 4}
PIECES = {
    "Capacity, 2×2": ({}, capacity),
    "Capacity, 4×4": (FOUR, capacity),
    "Sum rate, 4 users": ({"tx": 4, "rx": 1, "users": 4}, sum_rate),
    "Plane waves, 4×4": (FOUR, paths),
    "Plane waves, 2×2, 40 paths": ({"paths": 40}, paths),
    "Near field, 2×2": ({"distance": (1, 2)}, paths),
    "Direct paths, 2×2": ({"distance": (1, 2), "line_of_sight": True}, paths),
    "16 subcarriers, 2×2": ({"subcarriers": 16, "bandwidth": 2e7, "delay_spread": 1e-7}, paths),
}


def milliseconds(problem: ctfa_torch.Problem, **own) -> tuple[float, float]:
    """For each link, once everything is compiled; and the mean throughput."""
    ctfa_torch.solve(problem[:2], engine="kernel", warm_start="none", **own)
    began = time.process_time()
    solution = ctfa_torch.solve(problem, engine="kernel", warm_start="none", **own)
    return 1e3 * (time.process_time() - began) / len(problem), float(solution.throughput.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=512)
    links = parser.parse_args().links
    torch.set_num_threads(1)
    warnings.simplefilter("error")
    print("| Piece | By hand, ms a link | Traced, ms a link | Traced throughput, as a share |")
    print("|---|--:|--:|--:|")
    for name, (keys, twin) in PIECES.items():
        problem = ctfa_torch.generate(links, seed=2025, **keys)
        by_hand, wanted = milliseconds(problem)
        traced, found = milliseconds(problem, **twin(problem))
        print(f"| {name} | {by_hand:.1f} | {traced:.1f} | {found / wanted:.1%} |", flush=True)


if __name__ == "__main__":
    main()
