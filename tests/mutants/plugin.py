"""A pytest plugin that fails if the tests pass on broken code: `pytest -p mutants.plugin --mutate FILE`.

The tests run once, to find which lines each reaches. Then each mutant is put in place in a fork of this
process, and meets only the tests that reach it, the quickest first. mutmut was passed over because it leaves
dataclasses alone, and Cosmic Ray because it starts a process and the whole suite for each mutant.
"""

import ast
import fnmatch
import importlib
import inspect
import operator
import os
import signal
import sys
import time
import tomllib
import types
from collections import defaultdict
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from .operators import mutants

HARMLESS = tomllib.loads(Path(__file__).with_name("harmless.toml").read_text())
SLOWER = 5
"""A mutant that makes a test this many times slower, and a second more, counts as noticed."""


def pytest_addoption(parser):
    parser.addoption("--mutate", action="append", default=[], help="a source file, from the project's root")


def pytest_runtestloop(session):
    paths = session.config.getoption("mutate")
    modules = {path: importlib.import_module("beamctl." + path[:-3].replace("/", ".")) for path in paths}
    reached, seconds = _trace(session.items, {module.__file__ for module in modules.values()})
    survivors = 0
    for path, module in modules.items():
        source = Path(module.__file__).read_text()
        counts = defaultdict(int)
        for mutant in mutants(source):
            lines = _lines_of(mutant, source)
            tests = {test for line in lines for test in reached[module.__file__, line]}
            if _is_harmless(path, mutant):
                counts["harmless"] += 1
            elif _is_noticed(module, mutant, sorted(tests, key=seconds.get), seconds):
                counts["noticed"] += 1
            else:
                counts["survived"] += 1
                print(f"{path}:{mutant.line} {mutant.scope}: {mutant.change}", flush=True)
        print(path, dict(counts), flush=True)
        survivors += counts["survived"]
    pytest.exit(f"{survivors} mutants survived", returncode=int(survivors > 0))


def _trace(tests, files):
    """The tests that reach each line of some files, and how long each takes."""
    reached = defaultdict(set)
    seconds = {}

    def follow(frame, event, _):
        if frame.f_code.co_filename not in files:
            return None
        reached[frame.f_code.co_filename, frame.f_lineno].add(test)
        return follow

    for test in tests:
        start = time.monotonic()
        sys.settrace(follow)
        passes = _passes(test)
        sys.settrace(None)
        seconds[test] = time.monotonic() - start
        if not passes:
            pytest.exit(f"{test.nodeid} fails without any mutant", returncode=1)
    return reached, seconds


def _passes(test):
    return not any(report.failed for report in runtestprotocol(test, log=False))


def _lines_of(mutant, source):
    """The lines that a test must reach: its own, or all that use its constant."""
    if not mutant.scope.isupper():
        return [mutant.line]
    names = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))
    return [name.lineno for name in names if name.id == mutant.scope]


def _is_harmless(path, mutant):
    patterns = (pattern for group in HARMLESS.get(path, []) for pattern in group["changes"])
    name = f"{mutant.scope}: {mutant.change}"
    return any(fnmatch.fnmatchcase(name, pattern.replace("[", "[[]")) for pattern in patterns)


def _is_noticed(module, mutant, tests, seconds):
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    status = 1
    try:
        _install(module, mutant)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        for test in tests:
            signal.setitimer(signal.ITIMER_REAL, 1 + SLOWER * seconds[test])
            if not _passes(test):
                break
        else:
            status = 0
    finally:
        os._exit(status)


def _install(module, mutant):
    """Other modules hold the function itself, so it is its code that is replaced."""
    code = compile(mutant.tree, module.__file__, "exec")
    if mutant.scope.isupper():
        names = dict(vars(module))
        exec(code, names)
        setattr(module, mutant.scope, names[mutant.scope])
        return
    for name in mutant.scope.split("."):
        inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
        code = next(each for each in inner if each.co_name == name)
    function = operator.attrgetter(mutant.scope)(module)
    function = getattr(function, "fget", getattr(function, "__func__", function))
    inspect.unwrap(function).__code__ = code
    getattr(function, "cache_clear", lambda: None)()
