"""The first compile shows its progress."""

import gc
import logging

import numba
import numpy as np

from rsfsdr.simd import compiler


def test_progress_is_logged_for_our_functions_alone(caplog, monkeypatch):
    monkeypatch.setattr(compiler, "_PROGRESS_SECONDS", 0.0)
    caplog.set_level(logging.INFO, "rsfsdr")
    assert numba.njit(lambda x: x + 1)(1) == 2
    assert not caplog.messages

    @compiler.inline
    def twice(x):
        return 2 * x

    def ours(x):
        return twice(x) + twice(0)

    ours.__module__ = "rsfsdr.example"
    assert numba.njit(ours)(np.int64(4)) == 8
    done = [int(text.split()[1]) for text in caplog.messages if text.startswith("Compiling:")]
    # One part for both calls, and its caller.
    assert done == [done[0], done[0] + 1]
    assert gc.isenabled()
