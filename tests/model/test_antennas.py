"""Patterns, coupling and rotation against plain loops, closed forms and finite differences."""

import math
import pickle

import numpy as np
import pytest
import torch
from support.antennas import channel_by_loops, gimbals, tabulated, tilted

from ctfa_torch import InputError, Problem, channel, generate, load, load_solution, rates, save, solve, verify
from ctfa_torch.core.system_model import SystemModel
from ctfa_torch.model.antennas.element import pattern_of
from ctfa_torch.model.antennas.table import PatternTable
from ctfa_torch.model.channels.coupling import coupling_matrix, inverse_root

TABLE = PatternTable.of("table", tabulated(tilted))
SHORT = {"duration": 2, "steps": 10}


def all_round(seed, full, **keys):
    """Paths from every side, with a full or a diagonal Σ."""
    random = np.random.default_rng(seed)
    angles = [random.uniform(0, most, (1, 4)) for most in (math.pi, 2 * math.pi) * 2]
    response = random.normal(size=(1, 4, 4, 2) if full else (1, 4, 2)) @ [1, 1j]
    return Problem(*angles, response, start_tx=3, start_rx=2, **keys)


def sphere(count):
    """Directions that are evenly spread."""
    y = 1 - (2 * torch.arange(count, dtype=torch.float64) + 1) / count
    azimuth = torch.arange(count, dtype=torch.float64) * math.pi * (3 - 5**0.5)
    return torch.stack([(1 - y * y).sqrt() * azimuth.sin(), y, (1 - y * y).sqrt() * azimuth.cos()], -1)


@pytest.mark.parametrize("turning", ["", "tx", "rx", "tx rx"])
@pytest.mark.parametrize(
    ("patterns", "full", "coupling"),
    [
        ({"tx": "cosine:2", "rx": "3gpp"}, False, {}),
        ({"tx": "3gpp", "rx": "cosine:0.5"}, True, {"coupling_tx": 0.02, "coupling_rx": 0}),
        ({"tx": tilted, "rx": tilted}, True, {"coupling_rx": 0.1}),
    ],
)
def test_the_channel_is_that_of_plain_loops(patterns, full, coupling, turning):
    keys = {f"pattern_{side}": TABLE if each is tilted else each for side, each in patterns.items()}
    for side in turning.split():
        keys |= gimbals(side)
    problem, random = all_round(3, full, **keys, **coupling), np.random.default_rng(1)
    position = {side: random.uniform(0, 0.03, (count, 2)) for side, count in (("tx", 3), ("rx", 2))}
    rotation = {side: random.uniform(-1, 1, at.shape) * (side in turning) for side, at in position.items()}
    given = {f"rotation_{side}": rotation[side][None, None] for side in turning.split()}
    found = channel(problem, position["tx"][None, None], position["rx"][None, None], **given)[0, 0].numpy()
    wanted = channel_by_loops(problem, patterns, position, rotation)
    tolerance = 1e-2 if patterns["tx"] is tilted else 1e-10
    assert abs(found - wanted).max() <= tolerance * abs(wanted).max() > 0


@pytest.mark.parametrize(
    "pattern", ["isotropic", "cosine:0", "cosine:1", "cosine:2.5", "cosine:4", "cosine:30"]
)
def test_a_lossless_pattern_radiates_unit_power(pattern):
    amplitude = pattern_of({"pattern_tx": pattern}, "tx")(sphere(20_000))
    assert float(amplitude.square().mean()) == pytest.approx(1, abs=2e-3)


def test_the_3gpp_element_has_8_dbi_and_65_degrees():
    half = math.radians(32.5)
    ways = [[0, 0, 1], [math.sin(half), 0, math.cos(half)], [0, math.sin(half), math.cos(half)], [0, 0, -1]]
    amplitude = pattern_of({"pattern_tx": "3gpp"}, "tx")(torch.tensor(ways, dtype=torch.float64))
    assert (20 * amplitude.log10()).tolist() == pytest.approx([8, 5, 5, -22])


@pytest.mark.parametrize("azimuths", [(-180, 175), (0, 360), (0, 355)])
def test_a_table_closes_round_the_sphere_wherever_it_begins(azimuths):
    table, ways = PatternTable.of("table", tabulated(tilted, azimuths=azimuths)[::-1]), sphere(2000)
    assert table.is_whole_sphere
    torch.testing.assert_close(table.amplitude(ways), TABLE.amplitude(ways))


def test_a_table_of_the_front_radiates_nothing_behind():
    front, ways = PatternTable.of("table", tabulated(tilted, azimuths=(-90, 90))), sphere(2000)
    assert not front.is_whole_sphere and not front.amplitude(ways[ways[:, 2] < -0.1]).any()
    torch.testing.assert_close(front.amplitude(ahead := ways[ways[:, 2] > 0]), TABLE.amplitude(ahead))
    assert pickle.loads(pickle.dumps(front)) == front


@pytest.mark.parametrize("pattern", ["cosine:0.5", "cosine:2", "3gpp", TABLE], ids=str)
def test_a_path_along_y_or_from_behind_has_a_gradient(pattern):
    angles = [[0.0, math.pi / 2, 1.0]], [[0.0, -math.pi / 2, 1.0]]
    problem = Problem(*angles, *angles, [[0, 1, 1]], pattern_tx=pattern, **gimbals("tx"))
    rotation = torch.zeros(1, 1, 2, 2, dtype=torch.float64, requires_grad=True)
    rates(problem, problem.start_tx[:, None], problem.start_rx[:, None], rotation_tx=rotation).backward()
    assert rotation.grad.isfinite().all() and rotation.grad.any()


@pytest.mark.parametrize("layout", [[[0, 0], [0.5, 0], [1, 0]], [[0, 0], [0.2, 0], [0, 0.2], [0.2, 0.2]]])
def test_coupling_has_two_exact_derivatives_where_eigenvalues_are_equal(layout):
    def weights(position):
        return inverse_root(coupling_matrix(position, 0.05))

    position = torch.tensor(layout, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(weights, position) and torch.autograd.gradgradcheck(weights, position)


def test_two_close_lossless_antennas_have_the_superdirective_gain_of_four():
    end_fire = [[math.pi / 2]], [[0.0]]
    problem = Problem(*end_fire, *end_fire, [[1]], start_rx=1, coupling_tx=0, min_distance=1e-4)
    found = channel(problem, [[[[0, 0], [1e-4, 0]]]], [[[[0, 0]]]])
    assert float(found.abs().square().sum()) == pytest.approx(4, abs=1e-3)


def test_a_pattern_alone_keeps_the_hand_written_kernel():
    assert SystemModel.of(generate(1, pattern_tx="3gpp", pattern_rx=TABLE)).is_papers


def test_rotation_alone_turns_each_antenna_to_its_one_path(tmp_path):
    angles = [[math.pi / 2 - 0.3]], [[math.pi / 2 - 0.5]]
    keys = {"pattern_tx": "cosine:2", "start_rx": 1, "max_speed": 0, **SHORT, **gimbals("tx")}
    problem = Problem(*angles, *angles, [[1]], **keys)
    save(solve(problem, engine="torch", starts=8), tmp_path / "result.mat")
    solution = load_solution(tmp_path / "result.mat")
    assert verify(problem, solution, continuous=True) and not solution.velocity_tx.any()
    assert solution.rotation_tx[0, -1].flatten().tolist() == pytest.approx([0.5, 0.3] * 2, abs=0.02)
    assert solution.rotation_acceleration_tx.shape == solution.acceleration_tx.shape
    assert float(solution.rate[0, -1]) == pytest.approx(math.log2(1 + 10 * 2 * 10), abs=1e-2)
    slower = verify(problem.replace(max_rotation_speed_tx=0.4), solution)
    assert not slower and slower.excess["tx rotation speed"] > 0.2


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_file_holds_a_table_as_numbers(suffix, tmp_path):
    save(generate(2, pattern_tx=TABLE, pattern_rx="cosine:1.5"), path := tmp_path / f"problem{suffix}")
    assert (load(path).pattern_tx, load(path).pattern_rx) == (TABLE, "cosine:1.5")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pattern_tx": "horn.csv"}, "cosine:Q, 3gpp .* or a table from `load_pattern`"),
        ({"pattern_tx": "cosine"}, "pattern_tx is 'cosine'"),
        ({"pattern_rx": "cosine:-1"}, "Q from 0 to 1000"),
        ({"pattern_rx": "cosine:nan"}, "Q from 0 to 1000"),
        ({"pattern_rx": [1, 2]}, r"pattern_rx has shape \(2,\)"),
        ({"pattern_rx": TABLE[1:]}, "no row for azimuth -180.00° and elevation -90.00°"),
        ({"pattern_rx": TABLE + TABLE[-1:]}, "2 rows for azimuth 180.00° and elevation 90.00°"),
        ({"pattern_rx": TABLE[:37] + TABLE[74:]}, "azimuths go from -180° to -170°"),
        ({"pattern_rx": TABLE[:37]}, "only one azimuth"),
        ({"coupling_tx": -1}, "coupling_tx is -1"),
        ({"coupling_rx": 0, "min_distance": 0}, "coupling_rx and the least spacing are both 0"),
        ({"max_rotation_tx": 1}, "without max_rotation_speed_tx and max_rotation_acceleration_tx"),
        (gimbals("rx", most=45), "max_rotation_rx is 45; .* radians"),
    ],
)
def test_wrong_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        generate(1, **keys)


@pytest.mark.parametrize("options", [{"method": "bcd-mm"}, {"warm_start": "learned"}])
@pytest.mark.parametrize("keys", [{"coupling_rx": 0.1}, gimbals("tx")])
def test_what_knows_only_the_papers_model_refuses_by_name(options, keys):
    with pytest.raises(InputError, match=f"does not model {next(iter(keys))}"):
        solve(generate(1, **keys), engine="torch", **options)
