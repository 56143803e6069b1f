import compileall
import gc
import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from rsfsdr.cli.main import run_cli

# This must come before NumPy. Child processes inherit it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Each child process would compile the source again where Python may not cache it."""
    compileall.compile_dir(Path(__file__).parents[1] / "rsfsdr", quiet=1)


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session):
    """Compile the kernels once, while the workers collect, and before they all need them."""
    if session.config.pluginmanager.has_plugin("dsession"):
        from rsfsdr.stream.warm_up import warm_up

        warm_up()
    return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_finish(session):
    """The workers would now wait for that. They compile what it reaches last, or not at all."""
    worker = getattr(session.config, "workerinput", {}).get("workerid")
    if worker == "gw0":
        compile_simulator_and_tracker()
    elif worker == "gw1":
        from rsfsdr.stream.warm_up import _warm_up_array

        _warm_up_array()
    # No collection need walk the tests, the libraries and Numba's objects again.
    gc.freeze()


def compile_simulator_and_tracker():
    import numpy as np

    from rsfsdr import load_config, simulate
    from tests.tracking.motions import STREET, steady

    for preset in ("street", "field"):
        simulate(load_config(preset))
    STREET.tracked(STREET.run(steady(60, 14), 8, np.random.default_rng(1)))


@pytest.fixture(autouse=True)
def _explanations_stay_in_their_test():
    yield
    if module := sys.modules.get("rsfsdr.stream.explaining"):
        module.wait_for_explanations()


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def reports(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def rsfsdr(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. The first part is split at spaces."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        capsys.readouterr()
        status = run_cli([*line.split(), *more])
        return Outcome(status, *capsys.readouterr())

    return run
