"""From merger rates to what a detector sees. Most of it is reached through `cube.pbh`."""

import lazy_loader as _lazy_loader

# `__init__.pyi` lists the names. Each is imported on first use: most need xarray, and some numba.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
