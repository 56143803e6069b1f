"""A live stream never waits for a kernel, and a run loads only those that it can need."""

import ast
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from numba.core.registry import CPUDispatcher
from numba.core.types import BaseNamedTuple

import rsfsdr
from rsfsdr.stream.warm_up import warm_up

#: In a new process, the kernels that are loaded after the warm-up, and after a disturbed stream.
SCRIPT = """
import json, sys
from numba.core.registry import CPUDispatcher
from rsfsdr import load_config
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream.pipeline import estimated
from rsfsdr.stream.views import Detail
from rsfsdr.stream.warm_up import warm_up

def loaded():
    return sorted({
        f"{one.__module__}.{one.__name__}{types}"
        for name, module in list(sys.modules.items()) if name.startswith("rsfsdr.")
        for one in vars(module).values() if isinstance(one, CPUDispatcher)
        if ".simulator" not in one.__module__ and not one.targetoptions.get("no_cpython_wrapper")
        for types in one.signatures
    })

class Viewer:
    wants_view = lambda self: Detail.STILL
    show = lambda self, view: None

config = load_config(sys.argv[1], json.loads(sys.argv[2]))
warm_up(config)
before = loaded()
reports = estimated(open_loopback(config, int(sys.argv[3])), viewer=Viewer())
found = sum(len(report.detections) for report in reports)
print(json.dumps([before, loaded(), found]))
"""
BURSTS = {"scene.bursts": {"power_db": 30, "length": 300e-6, "duty": 0.05}}
ADVICE = "add these to rsfsdr/stream/warm_up.py"


def loaded_by(preset, overrides, cpis):
    command = [sys.executable, "-c", SCRIPT, preset, json.dumps(overrides), str(cpis)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("sdr", BURSTS | {"scene.leakage_db": 60}),
        ("paper", {}),
        ("street", {"search.acceleration": [-10, 10], "watch.ranges": 50}),
        ("room", {"scene.room.claps_db": 50, "scene.room.speech_db": 20, "watch.ranges": 1}),
    ],
    ids=["sdr", "paper", "street", "room"],
)
def test_a_stream_reaches_no_kernel_that_was_not_warmed_up(preset, overrides):
    before, after, found = loaded_by(preset, overrides, 20)
    assert found >= 5
    assert set(after) - set(before) == set(), ADVICE
    for kernel, needed in (
        ("fit_model", preset == "street"),
        ("resample", preset in ("street", "room")),
    ):
        assert any(f".{kernel}(" in name for name in before) == needed


def called_from_python():
    """The receiver's kernels that a function names which is not compiled itself."""
    root = Path(rsfsdr.__file__).parent
    for folder in ("estimator", "sync", "background", "stream"):
        for path in (root / folder).rglob("[!_]*.py"):
            module = import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))
            for node in ast.walk(ast.parse(path.read_bytes())):
                if not isinstance(node, ast.FunctionDef):
                    continue
                if not isinstance(vars(module).get(node.name), CPUDispatcher):
                    names = {one.id for one in ast.walk(node) if isinstance(one, ast.Name)}
                    named = map(vars(module).get, names)
                    yield from (one for one in named if isinstance(one, CPUDispatcher))


def test_even_the_kernels_that_are_seldom_reached_are_warmed_up():
    kernels = {f"{one.__module__}.{one.__name__}" for one in called_from_python()}
    assert len(kernels) > 20
    leakage = {"radio.phase_reference": "direct", "scene.leakage_db": 60}
    before = loaded_by("crossing", {}, 1)[0] + loaded_by("retune", leakage, 1)[0]
    assert kernels - {name.partition("(")[0] for name in before} == set(), ADVICE


def test_no_kernel_returns_a_named_tuple():
    """Numba crashes if Ctrl-C comes while such a kernel runs."""
    warm_up()
    returned = [s.return_type for one in called_from_python() for s in one.nopython_signatures]
    assert len(returned) > 20
    assert not any(isinstance(kind, BaseNamedTuple) for kind in returned)
