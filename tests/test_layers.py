import ast
from pathlib import Path

import pytest

import pbhdask

PACKAGE = Path(pbhdask.__file__).parent
# From the bottom up. A module may import from its own layer, and from those before it.
LAYERS = [
    "errors",
    "kinds",
    "paths",
    "signals",
    "version",
    "import_hook",
    "shipped",
    "registry",
    "physics",
    "tables.units",
    "arguments",
    "masses.function",
    "kernels.jit",
    "kernels.simd",
    "kernels",
    "store",
    "tables",
    "study",
    "masses",
    "channels",
    "rates.channels",
    "rates.density",
    "cluster",
    "cube",
    "model",
    "rates",
    "pipeline",
    "observe",
    "inference",
    "validation",
    "plots",
    "accessor",
    "api",
    "__init__",
    "cli",
    "__main__",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


def layer(module):
    """The innermost layer that holds a module. Other names come from the package's top."""
    holders = [name for name in LAYERS if f"{module}.".startswith(f"{name}.")]
    return max(holders, key=len, default="__init__")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def used_by(folder):
    """The outside packages, and the layers of ours, that a folder imports."""
    names = {name for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)}
    assert names
    return {
        layer(name.partition(".")[2]) if name.startswith("pbhdask") else name.partition(".")[0]
        for name in names
    }


def test_every_module_has_a_layer():
    assert [module for module in MODULES if layer(module) == "__init__"] == ["__init__"]


def test_imports_point_towards_physics():
    upward = [
        f"{module} imports {name}"
        for module, path in MODULES.items()
        for name in imports(path)
        if name.partition(".")[0] == "pbhdask"
        and LAYERS.index(layer(name.partition(".")[2])) > LAYERS.index(layer(module))
    ]
    assert not upward


@pytest.mark.parametrize(
    ("folder", "unknown"),
    [
        ("physics", {"dask", "distributed", "zarr", "xarray", "pydantic", "numba"}),
        ("kernels", {"dask", "distributed", "zarr", "xarray", "pydantic"}),
        ("channels", {"dask", "distributed", "zarr", "xarray", "numba", "kernels"}),
        ("model", {"dask", "distributed"}),
        ("rates", {"dask", "distributed", "zarr", "store", "cluster", "pathlib"}),
        ("kernels/simd", {"physics", "kernels"}),
        ("cluster", {"physics", "kernels", "study"}),
    ],
)
def test_a_folder_keeps_to_its_job(folder, unknown):
    assert not used_by(folder) & unknown
