"""Writes reference.md from the docstrings of the public names: `make reference`.

It refuses a public name, or a parameter of one, that is not documented.
"""

import ast
import enum
import importlib
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("reference.md")
PACKAGES = ("core", "calibration", "controller", "drivers", "sim")
INTRODUCTION = """# API reference

`make reference` generates this page from the docstrings. N is the number of elements.
[The library](library.md) says where to start.
"""


class UndocumentedError(Exception):
    """Names what lacks its documentation."""


def assigned_docs(source: str) -> dict[str, str]:
    """The strings that follow assignments, which Python itself does not keep."""
    found = {}
    for node in ast.walk(ast.parse(source)):
        for first, second in pairwise(node.body if isinstance(node, ast.Module | ast.ClassDef) else []):
            if isinstance(first, ast.Assign | ast.AnnAssign) and isinstance(second, ast.Expr):
                target = first.targets[0] if isinstance(first, ast.Assign) else first.target
                found[ast.unparse(target)] = inspect.cleandoc(ast.literal_eval(second.value))
    return found


def written_signature(function: Any) -> tuple[list[tuple[str, str, str]], str]:
    """Each parameter's name, type and default as the source writes them, and the type returned."""
    (node,) = ast.parse("if 1:\n" + re.sub(r"(?m)^", " ", inspect.getsource(function))).body[0].body
    given, rows = node.args, []
    positional = given.posonlyargs + given.args
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    for prefix, argument, default in (
        *(("", each, value) for each, value in zip(positional, defaults, strict=True)),
        ("*", given.vararg, None),
        *(("", each, value) for each, value in zip(given.kwonlyargs, given.kw_defaults, strict=True)),
        ("**", given.kwarg, None),
    ):
        if argument is not None and argument.arg not in {"self", "cls"}:
            rows.append((prefix + argument.arg, _text(argument.annotation), _text(default)))
    return rows, _text(node.returns)


def _text(node: ast.expr | None) -> str:
    return "" if node is None else ast.unparse(node).replace("'", '"')


def class_signature(kind: type) -> list[tuple[str, str, str]]:
    """That of its constructor. A dataclass's is its fields."""
    if not hasattr(kind, "__dataclass_fields__"):
        made_here = next(base for base in kind.__mro__ if "__init__" in vars(base))
        own = made_here is kind or made_here.__name__.startswith("_")
        return written_signature(kind.__init__)[0] if own and not getattr(kind, "_is_protocol", False) else []
    nodes = (ast.parse(inspect.getsource(each)).body[0] for each in with_hidden_bases(kind))
    fields = (each for node in nodes for each in node.body if isinstance(each, ast.AnnAssign))
    public = (each for each in fields if not each.target.id.startswith("_"))
    return [(each.target.id, _text(each.annotation), _field_default(each.value)) for each in public]


def with_hidden_bases(kind: type) -> list[type]:
    """A class, and the dataclasses that it is made of. They have no entry of their own."""
    return [kind, *(base for base in kind.__mro__[1:] if "__dataclass_fields__" in vars(base))]


def class_doc(kind: type) -> str | None:
    """With the fields of those bases."""
    own, *bases = (inspect.cleandoc(each.__doc__ or "") for each in with_hidden_bases(kind))
    inherited = [doc.partition("\n\nArgs:\n")[2] for doc in bases]
    return own + "\n\nArgs:\n" + "\n".join(inherited) if inherited else kind.__doc__


def _field_default(value: ast.expr | None) -> str:
    if isinstance(value, ast.Call) and _text(value.func) == "field":
        keywords = {keyword.arg: _text(keyword.value) for keyword in value.keywords}
        return keywords.get("default", "…" if "default_factory" in keywords else "")
    return _text(value)


def entry(heading: str, doc: str | None, parameters: list[tuple[str, str, str]]) -> str:
    """One name: what it is, and a row for each parameter."""
    if not doc:
        raise UndocumentedError(f"{heading} has no docstring")
    summary, _, arguments = inspect.cleandoc(doc).partition("\n\nArgs:\n")
    meanings = dict(re.findall(r"(?m)^    (\w+): (.+(?:\n {8}.+)*)", arguments))
    if (names := {name.lstrip("*") for name, _, _ in parameters}) != meanings.keys():
        raise UndocumentedError(
            f"{heading}: its parameters and its Args differ in {sorted(names ^ meanings.keys())}"
        )
    rows = [
        [f"`{name}`", f"`{kind}`", default and f"`{default}`", " ".join(meanings[name.lstrip("*")].split())]
        for name, kind, default in parameters
    ]
    table = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |\n" for row in rows]
    header = "\n| Parameter | Type | Default | Meaning |\n|---|---|---|---|\n" if rows else ""
    return f"{heading}\n\n{summary}\n{header}{''.join(table)}"


def function_entry(prefix: str, name: str, function: Any) -> str:
    """A function or a method."""
    parameters, returned = written_signature(function)
    return entry(
        f"{prefix} `{name}(…) -> {returned}`".replace("(…)", "(…)" if parameters else "()"),
        function.__doc__,
        parameters,
    )


def class_entries(name: str, kind: type) -> Iterator[str]:
    """A class, and the members that it does not have from another public class."""
    bases = [base for base in kind.__mro__[1:] if base.__module__.startswith("beamctl")]
    private = [base for base in bases if base.__name__.startswith("_") or base in with_hidden_bases(kind)]
    parent = next(
        (
            f" (a `{base.__name__}`)"
            for base in bases[:1]
            if base not in private and base.__name__ != "Section"
        ),
        "",
    )
    yield entry(f"### `{name}`{parent}", class_doc(kind), class_signature(kind))
    if hasattr(kind, "model_fields"):
        keys = ", ".join(f"`{key}`" for key in kind.model_fields)
        yield f"Its attributes are [the keys](configuration.md) {keys}.\n"
    notes = assigned_docs(inspect.getsource(kind))
    for member, value in {key: item for each in (*private, kind) for key, item in vars(each).items()}.items():
        if member.startswith("_") or member in getattr(kind, "__dataclass_fields__", ()):
            continue
        if inspect.isfunction(function := getattr(value, "__func__", value)):
            yield function_entry("####", f"{name}.{member}", function)
        elif isinstance(value, property | cached_property):
            yield entry(f"#### `{name}.{member}`", value.__doc__, [])
    for member, doc in notes.items():
        shown = f" = {kind[member].value!r}" if issubclass(kind, enum.Enum) else ""
        yield entry(f"#### `{name}.{member}{shown}`", doc, [])


def reference() -> str:
    """The whole page."""
    parts = [INTRODUCTION]
    for package in (importlib.import_module(f"beamctl.{name}") for name in PACKAGES):
        parts.append(f"## `{package.__name__}`\n\n{package.__doc__.strip()}\n")
        notes = {}
        for path in sorted(Path(package.__file__).parent.rglob("*.py")):
            notes |= assigned_docs(path.read_text(encoding="utf-8"))
        for name in sorted(package.__all__, key=str.casefold):
            value = getattr(package, name)
            if inspect.isfunction(value):
                parts.append(function_entry("###", name, value))
            elif isinstance(value, type) and value.__module__.startswith("beamctl"):
                parts.extend(class_entries(name, value))
            else:
                parts.append(entry(f"### `{name}`", notes.get(name), []))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
