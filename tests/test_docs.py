"""The examples of each page run in order, in an empty folder that holds a copy of data/.

A `python` block runs, and so does each `ctfa` line of an `sh` block. A `toml` block that opens with
`# NAME.toml` is saved under that name. Slow commands go in a `console` block, where only their flags
are checked. Python that cannot run here goes in a `py` block, which must compile.
"""

import re
import shlex
import shutil
import textwrap
from pathlib import Path

import pytest

from ctfa_torch.cli import COMMANDS, command_parser, main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    ROOT / "README.md",
    *(page for name in ("docs", "data", "models") for page in sorted((ROOT / name).glob("*.md"))),
]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.M | re.S)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page):
    return [(kind, textwrap.dedent(body)) for kind, body in FENCE.findall(page.read_text(encoding="utf-8"))]


def commands(body, prompt=""):
    """The arguments of each line that calls the product."""
    for line in body.replace("\\\n", " ").splitlines():
        line = re.sub(r"python (?:-m ctfa_torch|(solve|train)\.py)", r"ctfa \1", line)
        if line.startswith(prompt) and (call := re.search(r"(?:^|[ /])ctfa (.*)", line.split(" #")[0])):
            yield shlex.split(call[1])


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for kind, body in blocks(page):
        if kind in ("python", "py"):
            code = compile(body, page.name, "exec")
            if kind == "python":
                exec(code, names)
        elif kind == "toml" and (name := re.match(r"# (\S+\.toml)\n", body)):
            Path(name[1]).write_text(body, encoding="utf-8")
        elif kind == "sh":
            for words in commands(re.sub(r"(?m)^#.*", "", body)):
                assert main(words) == 0, shlex.join(words)
        elif kind == "console":
            for command, *words in commands(body, prompt="$ "):
                used = {word.split("=")[0] for word in words if word.startswith("--")}
                assert used <= set(command_parser(command)._option_string_actions), shlex.join(words)


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_in_the_docs(command):
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    flags = {action.option_strings[0] for action in command_parser(command)._actions if action.option_strings}
    assert flags - {"-h"} - set(re.findall(r"--[a-z\d-]+", text)) == set()
