"""Each recipe of docs/architecture.md, followed to the letter on a copy of the package."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from test_docs import FENCE, ROOT

SECTIONS = re.split(r"(?m)^##+ ", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))
RECIPES = {text.partition("\n")[0]: FENCE.findall(text) for text in SECTIONS if "```shell" in text}


def apply(kind, body, folder):
    name, _, text = body.removeprefix("# ").partition("\n")
    if kind == "diff":
        lines = text.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
        whole = (folder / name).read_text(encoding="utf-8")
        assert whole.count(old) == 1, f"{name} must have {old!r} once"
        text = whole.replace(old, new)
    (folder / name).write_text(text, encoding="utf-8")


def test_the_page_has_its_recipes():
    assert len(RECIPES) >= 3


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_works_as_written(title, tmp_path):
    for name in "ctfa_torch", "models":
        shutil.copytree(ROOT / name, tmp_path / name)
    for kind, body in RECIPES[title]:
        if kind != "shell":
            apply(kind, body, tmp_path)
            continue
        for line in body.splitlines():
            command = [sys.executable, "-m", "ctfa_torch", *shlex.split(line)[1:]]
            environment = os.environ | {"PYTHONPATH": str(tmp_path)}
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stdout + done.stderr
