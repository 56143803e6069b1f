"""How kernels are compiled and where they are cached.

Numba checks only a kernel's own file for changes, so a cached kernel would outlive a change in
one that it calls. The cache folder is therefore named after every module that imports this one,
and kernels take constants from such modules alone. The folder lies in the user's cache, which
also serves an install that is read-only.
"""

import getpass
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Infinities and NaN keep their meaning, and sums their order: phases at RF need every digit.
_OPTIONS = {"fastmath": {"contract", "nsz"}, "error_model": "numpy"}


@cache
def cache_folder() -> Path | None:
    """A writable folder for this version of the kernels, or None if there is no such place."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "simd" or f"from {__name__} import".encode() in source:
            digest.update(source)
    digest.update(f"{numba.__version__} {Path(__file__).parent}".encode())
    for choose in (_chosen_cache, _user_cache, _private_temporary):
        try:
            if root := choose():
                folder = root / "rsfsdr" / digest.hexdigest()[:16]
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except (OSError, RuntimeError, KeyError):
            continue
    return None


def _chosen_cache() -> Path | None:
    return Path(numba.config.CACHE_DIR) if numba.config.CACHE_DIR else None


def _user_cache() -> Path:
    chosen = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(chosen) if chosen else Path.home() / ".cache"


def _private_temporary() -> Path | None:
    """Cached kernels are code, so a folder that another user could have filled is no use."""
    folder = Path(tempfile.gettempdir()) / f"cache-{getpass.getuser()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    ours = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)
    return folder if ours else None


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    """Says why the first run is slow. Loading a cached kernel raises no such event."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].__module__.startswith("rsfsdr."):
            self.given = True
            log.info("Compiling the estimator for this processor; this takes half a minute, once.")

    def on_end(self, ended: Any) -> None:
        """Nothing more to say."""


event.register("numba:compile", _CompilingNotice())


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    return _cached(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """A kernel that is done sooner than the GIL could pass to another thread and back."""
    return _cached(function, nogil=False)


def _cached(function: Function, nogil: bool) -> Function:
    folder, users_folder = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return cast(
            Function, numba.njit(cache=folder is not None, nogil=nogil, **_OPTIONS)(function)
        )
    finally:
        numba.config.CACHE_DIR = users_folder


def inline(function: Function) -> Function:
    """A part of kernels, which Python does not call."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **options)(function))
