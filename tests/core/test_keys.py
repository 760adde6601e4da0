"""Everything follows from the table of keys."""

import dataclasses
import inspect
import os
import shutil
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from torch import Tensor

import ctfa_torch
from ctfa_torch import InputError, Problem, generate
from ctfa_torch.core.problem import full_response
from ctfa_torch.core.typed_keys import TypedKeys

NEW_KEYS = """
    Key("wear_cost", Kind.NUMBER, "cost of wear", unit="bit/Hz/m", check=NOT_NEGATIVE, format=3),
    Key("target_db", Kind.REALS, "a target", unit="dB", title="Target", axes=(B,), format=3),
    Key("spread", Kind.REALS, "of each path", unit="rad", axes=(B, K, L_R), check=POSITIVE, format=4),
"""


def test_a_new_key_is_one_entry_and_a_new_objective_one_line(tmp_path):
    package = shutil.copytree(Path(ctfa_torch.__file__).parent, tmp_path / "ctfa_torch")
    table = (package / "model/keys.py").read_text(encoding="utf-8")
    table = table.replace("\n]\n# fmt: on", f"{NEW_KEYS}]\n# fmt: on")
    (package / "model/keys.py").write_text(table, encoding="utf-8")
    with (package / "model/objectives/__init__.py").open("a", encoding="utf-8") as file:
        file.write('OBJECTIVES["new"] = OBJECTIVES["rate"]\n')
    done = subprocess.run(
        [sys.executable, "-m", "support.with_new_keys"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(__file__).parents[1])])},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert done.returncode == 0 and done.stdout.endswith("all followed\n"), done.stderr


def test_type_checkers_read_the_fields_and_arguments_that_a_problem_has():
    assert typing.get_type_hints(Problem) == typing.get_type_hints(TypedKeys)
    assert inspect.signature(Problem) == inspect.signature(TypedKeys)
    types = {field.name: field.type for field in dataclasses.fields(Problem)}
    assert (types["start_velocity_tx"], types["region_side"], types["users"]) == (Tensor, float, int | None)


def test_a_problem_is_a_frozen_dataclass():
    problem = generate(2)
    assert dataclasses.replace(problem, steps=7).steps == 7
    assert vars(problem).keys() == {field.name for field in dataclasses.fields(problem)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.steps = 7


def test_a_misspelt_keyword_is_a_type_error():
    problem = generate(1)
    with pytest.raises(TypeError, match="unexpected keyword argument 'wavelenght'"):
        Problem(*[problem.theta_t] * 4, full_response(problem), wavelenght=1)


@pytest.mark.parametrize("name", ["wavelength", "steps", "snr_db", "start_tx", "theta_r"])
def test_none_is_refused_where_it_is_not_the_default(name):
    with pytest.raises(InputError, match=name):
        generate(1).replace(**{name: None})


@pytest.mark.parametrize("objective", ["maxmin", "", "own.py:value", "os.system", 3, ["rate"], print])
def test_an_objective_is_one_of_the_listed_names(objective):
    with pytest.raises(InputError, match="^objective is .*; choose from rate"):
        generate(1, objective=objective)


def test_the_objective_rate_is_the_same_as_none():
    assert generate(1).objective is None and generate(1, objective="rate").objective is None
