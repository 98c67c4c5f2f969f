"""How every kernel is compiled."""

import hashlib
import inspect
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps
from numba.extending import register_jitable

# Fused multiply-add only: the other fast-math flags assume that no NaN or infinity occurs.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def _fingerprint() -> str:
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("kernels/**/*.py"), *package.glob("physics/**/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_FINGERPRINT = _fingerprint()


class _SealedEntries:
    """A kernel's cache files: one for each signature, behind its SHA-256.

    numba's own share an index, for which processes race, and are run as code unchecked.
    """

    def __init__(self, stem: Path, source_stamp: object) -> None:
        self._stem, self._stamp = stem, repr((numba.__version__, source_stamp)).encode()

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._stamp + payload).digest()

    def load(self, key: object) -> object:
        content = self._path(key).read_bytes()
        seal, payload = content[:32], content[32:]
        if seal != self._seal(payload):
            return None
        stored_key, compiled = pickle.loads(payload)
        return compiled if stored_key == key else None

    def save(self, key: object, compiled: object) -> None:
        payload, draft = dumps((key, compiled)), Path(f"{self._stem}.nbc.{uuid.uuid4().hex[:16]}")
        try:
            draft.write_bytes(self._seal(payload) + payload)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.iterdir():
            if path.name.startswith(f"{self._stem.name}."):
                path.unlink(missing_ok=True)


class _ExpendableCache(FunctionCache):
    """A cache whose faults cost a compile, and nothing else."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _SealedEntries(stem, self._impl.locator.get_source_stamp())

    def load_overload(self, sig: object, target_context: object) -> object:
        # Unpickling raises any kind of error, for example for a class that has moved.
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """A serial function that releases the GIL, cached on disk where that is possible."""
    # numba notices a change to the kernel's own file, but not to the formulas that it calls.
    function.__qualname__ += f"_{_FINGERPRINT}"
    compiled: Any = numba.njit(function, nogil=True, **OPTIONS)
    with suppress(RuntimeError, OSError):  # No folder for the cache can be written.
        compiled._cache = _ExpendableCache(function)
    return compiled


def inline(function: Callable[..., Any], allocates: bool = False) -> Any:
    """Let kernels call a plain function, which stays usable from Python."""
    # Without the runtime, passing an array costs no reference counting.
    return register_jitable(forceinline=True, _nrt=allocates, **OPTIONS)(function)


def inline_formulas(*modules: ModuleType) -> None:
    """`inline` each function that these modules define. Only those that a kernel calls compile."""
    for module in modules:
        for _, formula in inspect.getmembers(module, inspect.isfunction):
            if formula.__module__ == module.__name__:
                inline(formula)
