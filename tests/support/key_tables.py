"""What is generated from the table of keys: the docs' tables, and what type checkers read of `Problem`."""

import dataclasses
import inspect
import itertools
import re
import textwrap
from pathlib import Path

from ctfa_torch import Problem
from ctfa_torch.cli import flags
from ctfa_torch.model.keys import FORMAT_VERSION, KEYS, K, Kind

ROOT = Path(__file__).resolve().parents[2]
SHAPES = {Kind.PAIR: "2", Kind.NUMBER_OR_PAIR: "scalar or 2", Kind.TEXT: "text"}
SHAPES |= {Kind.TEXT_OR_TABLE: "text, or rows × 4"}
NOTES = {Kind.COMPLEX: ", complex", Kind.LABELS: ", text"}
TYPED_KEYS = '''\
"""The keys of `Problem`, for type checkers and editors alone.

Generated from model/keys.py by `python tests/test_public.py`; do not edit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor


@dataclass(frozen=True, init=False, eq=False, repr=False)
class TypedKeys:
{fields}

    def __init__(
{parameters}
    ) -> None:
        """{doc}
        """
'''


def generated():
    """The text that each file should have."""
    blocks = {f"keys of format {n}": key_table(n) for n in range(1, FORMAT_VERSION + 1)}
    blocks["flags of keys"] = flag_table()

    def fill(found):
        return f"<!-- {found[1]} -->\n{blocks.pop(found[1])}\n<!-- end -->"

    texts = {ROOT / "ctfa_torch/core/typed_keys.py": typed_keys()}
    for page in ROOT / "docs/files.md", ROOT / "docs/commands.md":
        texts[page] = re.sub(r"(?s)<!-- (.*?) -->\n.*?<!-- end -->", fill, page.read_text(encoding="utf-8"))
    assert not blocks, f"give each of {list(blocks)} a place in the docs"
    return texts


def table(header, rows):
    """Markdown. Neighbours that differ only in their name share a row."""
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    for cells, alike in itertools.groupby(rows, key=lambda row: row[1:]):
        names = ", ".join(f"`{row[0]}`" for row in alike)
        lines.append(f"| {' | '.join([names, *cells])} |")
    return "\n".join(lines)


def sentence(text):
    return text[0].upper() + text[1:]


def shape(key):
    """Without the user axis, unless the key is only for users."""
    axes = " × ".join(str(axis) for axis in key.axes if axis != K or key.needs == "users")
    return axes + NOTES.get(key.kind, "") if axes else SHAPES.get(key.kind, "scalar")


def key_table(version):
    rows = []
    for key in (key for key in KEYS.values() if key.format == version):
        default = f"`{key.instead_of}`" if key.instead_of else key.default_text
        rows.append((key.name, shape(key), sentence(key.meaning), default))
    return table(["Key", "Shape", "Meaning", "Default"], rows)


def flag_table():
    rows = []
    for key in (key for key in KEYS.values() if key.name in flags.PROBLEM):
        default = f"`{flags.spelled(key.instead_of)}`" if key.instead_of else key.default_text
        rows.append((flags.spelled(key.name), default, key.meaning))
    return table(["Flag", "Default", "Meaning"], rows)


def type_name(annotation):
    name = inspect.formatannotation(annotation)
    return re.sub(r"\b(torch|typing|collections\.abc)\.", "", name)


def typed_keys():
    fields = [f"{field.name}: {type_name(field.type)}" for field in dataclasses.fields(Problem)]
    parameters = ["self,"]
    for parameter in inspect.signature(Problem).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY and "*," not in parameters:
            parameters.append("*,")
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        parameters.append(f"{parameter.name}: {type_name(parameter.annotation)}{default},".replace("'", '"'))
    return TYPED_KEYS.format(
        fields=textwrap.indent("\n".join(fields), " " * 4),
        parameters=textwrap.indent("\n".join(parameters), " " * 8),
        doc=textwrap.indent(Problem.__init__.__doc__, " " * 8).lstrip(),
    )
