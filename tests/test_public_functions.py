"""What editors, mypy and `help` know of the public interface."""

import ast
import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from textwrap import dedent

import pytest
from griffe import Docstring, DocstringSectionKind

import pbhdask
from pbhdask.accessor import PbhAccessor
from pbhdask.plots import observables


def public_objects():
    yield "cube.pbh", PbhAccessor
    for module in map(import_module, ["pbhdask", "pbhdask.observe", "pbhdask.plots"]):
        yield from ((f"{module.__name__}.{x}", getattr(module, x)) for x in module.__all__)
    for name, value in vars(observables).items():
        if name.startswith("plot_"):
            yield f"{observables.__name__}.{name}", value


def public_callables():
    for name, value in public_objects():
        if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            continue
        if value is not PbhAccessor:  # Only xarray calls that.
            yield name, value
        for member in vars(value) if inspect.isclass(value) else ():
            if not member.startswith("_") and inspect.isroutine(getattr(value, member)):
                yield f"{name}.{member}", getattr(value, member)


CALLABLES = dict(public_callables())


def parameters(value):
    return [p for p in inspect.signature(value).parameters.values() if p.name != "self"]


@pytest.mark.parametrize("name", CALLABLES)
def test_the_docstring_explains_each_parameter(name):
    value = CALLABLES[name]
    assert value.__doc__
    documented = [
        parameter.name.lstrip("*")
        for section in Docstring(value.__doc__).parse("numpy", warnings=False)
        if section.kind is DocstringSectionKind.parameters
        for parameter in section.value
        if parameter.description
    ]
    assert sorted(documented) == sorted(parameter.name for parameter in parameters(value))


@pytest.mark.parametrize("name", CALLABLES)
def test_the_signature_has_real_types(name):
    """Read as written, since some aliases of real types are Any while the program runs."""
    (definition,) = ast.parse(dedent(inspect.getsource(CALLABLES[name]))).body
    parts = [definition]
    if isinstance(definition, ast.ClassDef):
        parts = [x for x in definition.body if getattr(x, "name", "__init__") == "__init__"]
    types = [part.annotation for part in parts if isinstance(part, ast.AnnAssign)]
    for function in (part for part in parts if isinstance(part, ast.FunctionDef)):
        types += [function.args, function.returns]
    assert not [text for text in map(ast.unparse, types) if re.search(r"\b(Any|Values)\b", text)]


def test_mypy_flags_mistakes_in_a_users_script(tmp_path):
    (tmp_path / "script.py").write_text(
        "import pbhdask\n"
        "cube = pbhdask.run('quick', workers=2, overrides={'population.size': 1e5})\n"
        "pbhdask.run('quick', wrokers=2)\n"
        "pbhdask.open_rates(30)\n"
        "pbhdask.open_catalogue('paper')\n"
    )
    # Reading the libraries that we use would take mypy most of a minute, and add nothing here.
    root = Path(pbhdask.__file__).parents[1]
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nmypy_path = {root}\nfollow_imports = skip\nno_site_packages = true\n"
        "[mypy-pbhdask,pbhdask.kinds,pbhdask.api.runner,pbhdask.api.results]\n"
        "follow_imports = silent\n"
    )
    command = [sys.executable, "-m", "mypy", "script.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    errors = re.findall(r"script.py:(\d+): error: .*\[([a-z-]+)\]", said.stdout)
    assert errors == [("3", "call-arg"), ("4", "arg-type"), ("5", "attr-defined")], said
