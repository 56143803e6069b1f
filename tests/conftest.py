import json
import os
from typing import NamedTuple

import pytest

from rsfsdr.cli.main import run_cli

# This must come before NumPy. Child processes inherit it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_sessionstart(session):
    """Compile the kernels once, before the workers and their child processes all need them."""
    if (
        not hasattr(session.config, "workerinput")
        and session.config.getoption("dist", "no") != "no"
    ):
        from rsfsdr.stream.warm_up import warm_up

        warm_up()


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
