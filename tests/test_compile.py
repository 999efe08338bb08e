"""The traps of mypyc, found in the source without compiling it."""

import ast
import importlib
import inspect
import pkgutil
from pathlib import Path

import pytest
from msgspec import Struct

import zoolander
import zoolander_sidecar
from scripts.compile import HOT, hot_modules

ROOT = Path(zoolander_sidecar.__file__).parents[1]


def test_every_hot_pattern_names_a_module():
    assert [each for each in HOT if not any((ROOT / "zoolander_sidecar").glob(each))] == []


def classes():
    """Those of the hot modules, and the others."""
    hot = {".".join(path.with_suffix("").parts) for path in hot_modules(ROOT)}
    found = [
        each
        for package in (zoolander, zoolander_sidecar)
        for _, name, _ in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        if not name.endswith("__main__")
        for _, each in inspect.getmembers(importlib.import_module(name), inspect.isclass)
        if each.__module__ == name
    ]
    compiled = {each for each in found if each.__module__ in hot}
    return compiled, set(found) - compiled


@pytest.mark.interpreted
def test_a_compiled_class_has_interpreted_subclasses_only_by_permission():
    compiled, others = classes()
    bases = compiled & {base for each in others for base in each.__mro__}
    assert bases
    assert [b for b in bases if "allow_interpreted_subclasses" not in inspect.getsource(b)] == []


def test_no_compiled_class_is_a_struct():
    """mypyc compiles one without complaint, and drops its tag."""
    compiled, _ = classes()
    assert [each for each in compiled if issubclass(each, Struct)] == []


def test_no_compiled_exception_has_a_base_or_a_subclass_of_ours():
    """It has no table of methods, and a call that mypyc sends through one kills the process."""
    compiled, others = classes()
    errors = {each for each in compiled | others if issubclass(each, Exception)}
    related = {
        one for each in errors for base in errors & {*each.__bases__} for one in (each, base)
    }
    assert related
    assert not related & compiled


def test_no_compiled_module_awaits_while_it_handles_an_exception():
    """mypyc leaves it set meanwhile, and other tasks chain theirs to it without end."""
    found = [
        f"{path}:{node.lineno}"
        for path in hot_modules(ROOT)
        for attempt in ast.walk(ast.parse((ROOT / path).read_text()))
        if isinstance(attempt, ast.Try)
        for block in (*attempt.handlers, *attempt.finalbody)
        for node in ast.walk(block)
        if isinstance(node, ast.Await | ast.AsyncWith | ast.AsyncFor)
    ]
    assert found == []
