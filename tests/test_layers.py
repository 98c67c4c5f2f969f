import ast
from pathlib import Path

import pbhdask

PACKAGE = Path(pbhdask.__file__).parent
# "" stands for the modules at the top of the package.
LAYERS = ["errors", "version", "shipped", "physics", "kernels", "study", "store", "pipeline"]
LAYERS += ["rates", "observe", "plots", "", "cli", "__main__"]


def rank(module):
    return LAYERS.index(module if module in LAYERS else "")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_imports_point_towards_physics():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}"
        for path in PACKAGE.rglob("*.py")
        for name in imports(path)
        if name[0] == "pbhdask"
        and rank([*name, ""][1]) > rank(path.relative_to(PACKAGE).with_suffix("").parts[0])
    ]
    assert not upward


def test_physics_and_kernels_know_no_dask_or_zarr():
    paths = [*PACKAGE.glob("physics/*.py"), *PACKAGE.glob("kernels/*.py")]
    used = {name[0] for path in paths for name in imports(path)}
    assert "numba" in used
    assert not used & {"dask", "distributed", "zarr", "xarray", "pydantic"}
