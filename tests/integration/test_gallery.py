"""Each program of docs/gallery runs in the kernel, and agrees with a model written in plain NumPy.

Run this file as a script, with tests/ on the path, to draw the pages' pictures anew.
"""

import contextlib
import itertools
import re
import warnings
from functools import cache
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
import test_docs
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import ctfa_torch
from ctfa_torch.cli import COMMANDS, command_parser

GALLERY = test_docs.ROOT / "docs" / "gallery"
PAGES = sorted(GALLERY.glob("*.md"))
EXAMPLES = [page.stem for page in PAGES if page.stem != "README"]


def run(name, folder):
    """The names that a page's program defines. Any warning is an error."""
    matplotlib.use("agg")
    names = {"__name__": "__main__"}
    with contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("error")
        for kind, body in test_docs.blocks(GALLERY / f"{name}.md"):
            if kind == "python":
                exec(compile(body, f"{name}.md", "exec"), names)
    names["plt"].close("all")
    assert (folder / f"{name}.png").exists()
    return SimpleNamespace(**names)


@pytest.fixture(scope="module")
def page(kernel, tmp_path_factory):
    return cache(lambda name: run(name, tmp_path_factory.mktemp(name)))


def cosines(problem, end, link):
    """Of a link's paths with x and y, (2, paths)."""
    theta, phi = (getattr(problem, f"{angle}_{end}")[link].numpy() for angle in ("theta", "phi"))
    return np.array([np.sin(theta) * np.cos(phi), np.cos(theta)])


@pytest.mark.parametrize("text", PAGES, ids=lambda text: text.stem)
def test_links_and_flags_exist(text):
    test_docs.test_links_lead_somewhere(text)
    flags = {flag for command in COMMANDS for flag in command_parser(command)._option_string_actions}
    assert set(re.findall(r"--[a-z][a-z\d-]+", text.read_text(encoding="utf-8"))) <= flags
    assert text.stem == "README" or f"({text.name})" in (GALLERY / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_own_model_ran_in_the_kernel(name, page):
    names = vars(page(name))
    values = [*names.values(), *names.get("plans", {}).values()]
    solutions = [value for value in values if isinstance(value, ctfa_torch.Solution)]
    own = [solution for solution in solutions if solution.model.channel or solution.model.constraints]
    assert {solution.settings.engine for solution in own} == {"kernel"}
    assert {status for solution in solutions for status in solution.status} == {"converged"}


def pinching_rate(along, user):
    wavelength, field = 299_792_458 / 28e9, 0
    for x in along:
        distance = np.linalg.norm([x - user[0], user[1], 3])
        turns = distance / wavelength + x / (wavelength / 1.4)
        field += wavelength / (4 * np.pi * distance) * np.exp(-2j * np.pi * turns)
    return np.log2(1 + 1e10 / 3 * abs(field) ** 2)


@pytest.mark.parametrize("start", [4.99, 0.0])
def test_pinching_antennas_reach_the_bound_for_every_user(start, page):
    it = page("pinching")
    problem = it.problem.replace(start_tx=[[start + 0.01 * n, 0] for n in range(3)])
    layouts = ctfa_torch.solve(problem, scheme="static", **it.model)
    assert ctfa_torch.verify(problem, layouts, free_start=True, **it.model)
    for along, (user,) in zip(layouts.position_tx[:, 0, :, 0].tolist(), it.users, strict=True):
        assert 0 <= pinching_rate([user[0]] * 3, user) - pinching_rate(along, user) < 0.02


def test_pinching_antennas_stay_in_phase_on_their_way(page):
    it = page("pinching")
    assert ctfa_torch.verify(it.moving, it.plan, continuous=True, **it.model)
    user, route = it.users[1, 0], it.plan.position_tx[0, ::50, :, 0].tolist()
    gaps = [pinching_rate([along[1]] * 3, user) - pinching_rate(along, user) for along in route]
    assert np.mean(gaps) < 0.1 and it.bound[1] - pinching_rate(route[-1], user) < 0.02
    assert it.plan.throughput > it.dash.throughput + 1


def root_bounds(position, wavelength, snapshots):
    """From the Fisher information of two cosines and a complex gain, at an SNR of 1."""

    def echo(unknown):
        return complex(*unknown[2:]) * np.exp(2j * np.pi / wavelength * position @ unknown[:2])

    truth = np.array([0.3, -0.5, 0.6, 0.8])
    slopes = np.array([echo(truth + nudge) - echo(truth - nudge) for nudge in 1e-6 * np.eye(4)]) / 2e-6
    return np.sqrt(np.diag(np.linalg.inv(2 * snapshots * (slopes.conj() @ slopes.T).real))[:2])


def test_the_sensing_plan_keeps_a_bound_that_binds(page):
    it = page("sensing")
    kept, free = (
        np.apply_along_axis(
            lambda flat: root_bounds(flat.reshape(4, 2), 0.04, it.SNAPSHOTS).max(),
            2,
            solution.position_tx.double().flatten(2).numpy(),
        )
        for solution in (it.kept, it.free)
    )
    np.testing.assert_allclose(it.least_error(it.kept.position_tx.double(), 0.04).amax(2), kept, rtol=1e-6)
    assert 0.99 * it.MOST_ERROR < kept.max() <= (1 + 1e-5) * it.MOST_ERROR
    assert (free.max(1) > 1.05 * it.MOST_ERROR).sum() >= 4
    assert it.kept.gain > 0.95 * it.free.gain


@pytest.mark.parametrize("link", [0, 7, 15])
def test_no_phases_of_the_surface_beat_those_of_the_closed_form(link, page):
    it = page("reflecting-surface")
    plan, surface, k = it.plan, it.surface, 2 * np.pi / 0.04
    tx, rx, elements = (
        at[link, -1].double().numpy() for at in (plan.position_tx, plan.position_rx, plan.position_surface)
    )
    leaving, arriving = (
        np.exp(1j * k * at @ cosines(it.problem, end, link)) for at, end in ((tx, "t"), (rx, "r"))
    )
    direct = (arriving.conj() * it.problem.path_response[link].numpy()) @ leaving.T
    there = np.exp(1j * k * (tx @ [0.5, 0.1] - (elements @ [-0.3, 0.2])[:, None]))
    onward = np.exp(1j * k * elements @ surface.to_user[link].numpy()) @ surface.gains[link, 0, 0].numpy()

    def rate(shifts):
        return np.log2(1 + 10 * np.linalg.norm(direct + onward @ np.diag(np.exp(1j * shifts)) @ there) ** 2)

    coarse = max(itertools.product(np.pi / 2 * np.arange(4), repeat=6), key=lambda each: rate(np.array(each)))
    best = -minimize(lambda shifts: -rate(shifts), coarse).fun
    assert float(plan.rate[link, -1]) == pytest.approx(best, abs=1e-4)
    assert rate(it.shifts[link, -1].numpy()) == pytest.approx(best, abs=1e-4)


def test_the_surface_pays_and_so_does_moving_it(page):
    it = page("reflecting-surface")
    assert ctfa_torch.verify(it.problem, it.plan, channel=it.surface, continuous=True)
    both, antennas, none = (plan.throughput.mean() for plan in it.plans.values())
    assert both > 1.05 * antennas > 1.2 * none


def sum_capacity(problem, link, pose):
    """Of a surface at x, y, z, pan, tilt and roll."""
    turn = Rotation.from_euler("YXZ", [pose[3], -pose[4], pose[5]]).as_matrix()
    antennas = pose[:3] + np.array([[x, y, 0] for x in (-0.01, 0.01) for y in (-0.01, 0.01)]) @ turn.T
    flat, gains = cosines(problem, "t", link), problem.path_response[link].numpy()
    channel = np.zeros((4, 3), complex)
    for user, path in np.ndindex(gains.shape):
        direction = np.append(flat[:, user, path], np.sqrt(1 - np.sum(flat[:, user, path] ** 2)))
        x, y, z = turn.T @ direction
        vertical = min(12 * ((np.degrees(np.arccos(y)) - 90) / 65) ** 2, 30)
        horizontal = min(12 * (np.degrees(np.arctan2(x, z)) / 65) ** 2, 30)
        amplitude = np.sqrt(10 ** ((8 - min(vertical + horizontal, 30)) / 10))
        channel[:, user] += gains[user, path] * amplitude * np.exp(2j * np.pi / 0.04 * antennas @ direction)
    return np.linalg.slogdet(np.eye(4) + 10 * channel @ channel.conj().T)[1] / np.log(2)


def test_the_6dma_ends_on_a_peak_above_any_of_many_random_poses(page):
    it = page("6dma")
    plan, low, high = it.plan, [0, 0, 0, -1.5, -1.5, -1.5], [0.12, 0.12, 0.12, 1.5, 1.5, 1.5]
    assert ctfa_torch.verify(it.problem, plan, continuous=True, **it.model)
    assert plan.gain > 3 * it.sliding.gain > 0
    ends = plan.position_tx[:, -1, 0], plan.position_depth[:, -1, :, 0], plan.position_angles[:, -1, :, 0]
    for link, pose in enumerate(np.concatenate(ends, 1)[:6]):
        found = sum_capacity(it.problem, link, pose)
        assert float(plan.rate[link, -1]) == pytest.approx(found, abs=1e-4)
        poses = np.random.default_rng(link).uniform(low, high, (500, 6))
        assert found > max(sum_capacity(it.problem, link, other) for other in poses)
        for nudge in np.r_[np.eye(6), -np.eye(6)] * [1e-3, 1e-3, 1e-3, 0.03, 0.03, 0.03]:
            assert sum_capacity(it.problem, link, (pose + nudge).clip(low, high)) < found + 0.01


def test_the_statistical_layout_is_near_the_best_of_all_spacings_on_fresh_draws(page):
    it = page("statistical")
    gains = np.random.default_rng(1).normal(size=(4000, 6, 2)) @ [1, 1j] / np.sqrt(12)

    def ergodic(link, *spacings):
        t, r = (
            np.exp(2j * np.pi * spacing * cosines(it.problem, end, link)[0])
            for spacing, end in zip(spacings, "tr", strict=True)
        )
        a, b, c, d = gains.sum(1), gains @ t, gains @ r.conj(), gains @ (t * r.conj())
        power = sum(abs(entry) ** 2 for entry in (a, b, c, d))
        return np.log2(1 + 50 * power + 2500 * abs(a * d - b * c) ** 2).mean()

    losses, grid = [], np.linspace(0.5, 4, 15)
    for link in range(it.LINKS):
        ends = it.layouts.position_tx[link, 0, :, 0], it.layouts.position_rx[link, 0, :, 0]
        found = ergodic(link, *(float(end.diff()) / 0.04 for end in ends))
        assert float(it.after[link]) == pytest.approx(found, abs=0.15)  # each has its own draws
        assert found > ergodic(link, 0.5, 0.5) + 2
        losses.append(max(ergodic(link, *pair) for pair in itertools.product(grid, grid)) - found)
    assert np.mean(losses) < 0.1 and max(losses) < 0.2


if __name__ == "__main__":
    for example in EXAMPLES:
        run(example, GALLERY)
