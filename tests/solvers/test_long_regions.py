"""Regions of hundreds of wavelengths, and extra panels whose points take any order."""

import math

import pytest
import torch

from ctfa_torch import Channel, ExtraPanel, Objective, generate, rates, solve, verify
from ctfa_torch.report.figures import _scene

GOALS = torch.tensor([[0.3, 7.7], [9.6, 0.4], [6.1, 5.2]], dtype=torch.float64)  # m, of each link
QUICK = {"max_speed_rx": 0, "max_speed": 4.0, "max_acceleration": 8.0, "duration": 8.0}


def ripples(channel, position_tx, links):
    """A peak every wavelength, on a slope that a gradient cannot feel. It is 0 on the goal, and else less."""
    away = position_tx[:, :, 0] - GOALS[links, None]
    return (torch.cos(2 * math.pi / 0.04 * away) - 1 - 0.1 * away.square()).sum(-1)


@pytest.fixture(scope="module")
def hall():
    return generate(3, 1, 1, paths=0, region_tx=(10, 8), start_tx=[[0, 0]], **QUICK)


def test_the_best_layout_is_found_anywhere_in_a_long_region(hall, kernel):
    found = solve(hall, objective=ripples, scheme="static", engine="kernel")  # its value of 0 is no fault
    torch.testing.assert_close(found.position_tx[:, 0, 0], GOALS, rtol=0, atol=0.05)


def test_a_plan_gets_there_and_reports_its_end_once(hall, kernel):
    seen = []
    with pytest.warns(UserWarning, match="may miss fades"):
        plan = solve(hall, objective=ripples, progress=seen.append)
        dash = solve(hall, objective=ripples, scheme="dash")
    assert verify(hall, plan, objective=ripples, continuous=True)
    assert (plan.throughput >= dash.throughput).all() and (plan.rate[:, -1] > -0.01).all()
    torch.testing.assert_close(plan.history[:, -1], plan.throughput)
    assert [now.iteration.number for now in seen] == list(range(len(seen)))
    assert [now.finished for now in seen] == [0] * (len(seen) - 1) + [3]


@pytest.mark.parametrize("duration, shaded", [(0.1, True), (8, False)])
def test_a_view_too_wide_for_its_peaks_is_not_shaded(duration, shaded):
    problem = generate(1, 1, 1, region_tx=(10, 0), steps=8000, **QUICK | {"duration": duration})
    assert (_scene(solve(problem, scheme="random"), 0, None, None).colours is not None) == shaded


class Dials(Channel):
    panels = [
        ExtraPanel(
            "dials",
            start=[[1, 0], [2, 0]],
            region=(3, 0),
            max_speed=2,
            max_acceleration=20,
            scale=1,
            unit="rad",
        )
    ]

    def matrix(self, position_tx, position_rx, position_dials):
        first, second = position_dials[..., 0].unbind(-1)
        return (0.1 + torch.exp(-8 * ((first - 2.5) ** 2 + (second - 0.5) ** 2)))[..., None, None]


@pytest.mark.parametrize("engine", ["torch", "kernel"])
def test_points_with_no_least_spacing_may_pass_each_other(engine, kernel):
    problem = generate(1, paths=0, max_speed_tx=0, max_speed_rx=0, steps=20)

    def nearness(channel):
        return channel.real.sum((2, 3))

    found = solve(problem, channel=Dials, objective=nearness, scheme="static", engine=engine)
    assert found.position_dials[0, 0, :, 0].tolist() == pytest.approx([2.5, 0.5], abs=0.01)


def test_a_link_without_paths_carries_nothing():
    problem = generate(2, paths=0, users=2)
    assert not problem.path_response.any()
    assert not rates(problem, problem.start_tx[:, None], problem.start_rx[:, None]).any()


def test_a_model_is_named_after_its_class_unless_it_has_a_name():
    class Named(Objective):
        name = "given"

    assert [Dials.name, type("Power", (Objective,), {}).name, type("Child", (Named,), {}).name] == [
        "Dials",
        "Power",
        "given",
    ]
