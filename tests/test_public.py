"""What users may rely on. Every line of public_api.txt must hold in each later release.

After adding a name or a flag on purpose, run this file as a script to add its line. That also renews what is
generated from the table of keys.
"""

import dataclasses
import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import key_tables

import ctfa_torch
from ctfa_torch.cli import COMMANDS, command_parser

PINNED = Path(__file__).with_name("public_api.txt")
HEAVY = {"cvxpy", "cvxpylayers", "h5py", "lightning", "matplotlib", "ray", "scipy", "tensorboard"}


def parameters(name, function):
    """A line for each parameter, so that a new optional one adds a line and changes none."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    yield f"{name}()"
    for place, parameter in enumerate(listed):
        where = f"{place}: " if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({where}{parameter.replace(annotation=parameter.empty)})"


def python_surface():
    for name in ctfa_torch.__all__:
        item = getattr(ctfa_torch, name)
        if not inspect.isclass(item):
            yield from parameters(name, item)
            continue
        yield f"class {name}({item.__base__.__name__})"
        if "__init__" in vars(item):
            yield from parameters(name, item.__init__)
        if dataclasses.is_dataclass(item):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(item))
        for member, value in vars(item).items():
            if inspect.isfunction(value) and not member.startswith("_"):
                yield from parameters(f"{name}.{member}", value)
            elif isinstance(value, property) or member in ("__len__", "__getitem__", "__bool__"):
                yield f"{name}.{member}"


def command_surface():
    for command in COMMANDS:
        for action in command_parser(command)._actions[1:]:
            for flag in action.option_strings or [action.dest.upper()]:
                yield f"ctfa {command} {flag}{' (required)' * action.required}"
                yield from (f"ctfa {command} {flag} {choice}" for choice in action.choices or ())


def surface():
    lines = (*python_surface(), *command_surface())
    return {line.replace(repr(ctfa_torch.__version__), "__version__") for line in lines}


def test_the_public_surface_is_as_pinned():
    pinned, found = set(PINNED.read_text(encoding="utf-8").splitlines()), surface()
    assert sorted(pinned - found) == [], "users rely on these"
    assert sorted(found - pinned) == [], "these are new: run python tests/test_public.py if that is meant"


def test_what_is_generated_from_the_keys_is_current():
    for path, text in key_tables.generated().items():
        assert path.read_text(encoding="utf-8") == text, "run python tests/test_public.py"


def test_no_module_can_shadow_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(ctfa_torch.__path__)} & set(ctfa_torch.__all__)


def loaded_by(code, folder):
    script = f"import sys, ctfa_torch\nfrom ctfa_torch.cli import COMMANDS, main\n{code}\nprint(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_importing_and_help_load_no_large_library(tmp_path):
    code = "assert not any(main([*words, '--help']) for words in [[], *zip(COMMANDS)])"
    assert not loaded_by(code, tmp_path) & (HEAVY | {"numpy", "torch"})


def test_a_default_solve_loads_only_torch(tmp_path):
    loaded = loaded_by("assert main('solve --links 1 --out r.npz'.split()) == 0", tmp_path)
    assert "torch" in loaded and not loaded & (HEAVY | {"sympy", "torch._dynamo"})


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="slove"):
        _ = ctfa_torch.slove


if __name__ == "__main__":
    lines = surface().union(PINNED.read_text(encoding="utf-8").splitlines())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")
    for path, text in key_tables.generated().items():
        path.write_text(text, encoding="utf-8")
