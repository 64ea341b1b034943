"""Small breaks of a module's source, one at a time."""

import ast
import copy
from dataclasses import dataclass

_OPPOSITES = [
    (ast.Add, ast.Sub),
    (ast.Mult, ast.Div),
    (ast.And, ast.Or),
    (ast.Lt, ast.GtE),
    (ast.Gt, ast.LtE),
    (ast.Eq, ast.NotEq),
    (ast.In, ast.NotIn),
    ("min", "max"),
    ("minimum", "maximum"),
    ("fmin", "fmax"),
    ("argmin", "argmax"),
    ("any", "all"),
]
OPPOSITE = dict(_OPPOSITES) | {second: first for first, second in _OPPOSITES}
GUARD = 1e-5
"""Numbers under this, or over its inverse, only guard a division or rounding."""


@dataclass(frozen=True)
class Mutant:
    scope: str
    """The qualified name of the function, or the name of the constant."""
    line: int
    change: str
    tree: ast.Module


def mutants(source):
    tree = ast.parse(source)
    for scope, definition in _scopes(tree.body):
        for parent, field, index, node in _places(definition):
            for broken in _breaks(node, parent):
                whole = parent if isinstance(node, ast.Constant) else node
                before = _text(whole)
                _put(parent, field, index, broken)
                change = f"{before} -> {_text(parent if whole is parent else broken)}"
                yield Mutant(scope, node.lineno, change, ast.fix_missing_locations(tree))
                _put(parent, field, index, node)


def _scopes(body, prefix=""):
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _scopes(node.body, f"{node.name}.")
        elif isinstance(node, ast.FunctionDef):
            yield prefix + node.name, node
        elif isinstance(node, ast.Assign) and not prefix:
            yield node.targets[0].id, node


def _places(parent):
    """Every node that computes, but for messages, types, defaults and indices."""
    for field, value in ast.iter_fields(parent):
        if field in {"annotation", "returns", "decorator_list", "slice"}:
            continue
        for index, node in enumerate(value) if isinstance(value, list) else [(None, value)]:
            if isinstance(node, ast.AST) and not isinstance(node, ast.JoinedStr | ast.Raise | ast.arguments):
                yield parent, field, index, node
                yield from _places(node)


def _breaks(node, parent):
    match node:
        case ast.BinOp(op=op) | ast.BoolOp(op=op) | ast.AugAssign(op=op) if type(op) in OPPOSITE:
            yield _with(node, op=OPPOSITE[type(op)]())
        case ast.Compare(ops=[op, *rest]) if type(op) in OPPOSITE:
            yield _with(node, ops=[OPPOSITE[type(op)](), *rest])
        case ast.UnaryOp(op=ast.Not()):
            yield node.operand
        case ast.Call(func=ast.Name(id="abs") | ast.Attribute(attr="abs")):
            yield node.args[0]
        case ast.Call(func=ast.Name(id=name)) if name in OPPOSITE:
            yield _with(node, func=_with(node.func, id=OPPOSITE[name]))
        case ast.Call(func=ast.Attribute(attr=name)) if name in OPPOSITE:
            yield _with(node, func=_with(node.func, attr=OPPOSITE[name]))
        case ast.Constant(value=bool()):
            yield ast.Constant(not node.value)
        case ast.Constant(value=int() | float()) if GUARD < node.value < 1 / GUARD:
            if not isinstance(parent, ast.keyword | ast.UnaryOp | ast.Tuple | ast.Dict):
                yield ast.Constant(2 * node.value)


def _with(node, **fields):
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _put(parent, field, index, node):
    if index is None:
        setattr(parent, field, node)
    else:
        getattr(parent, field)[index] = node


def _text(node):
    return ast.unparse(node).splitlines()[0]
