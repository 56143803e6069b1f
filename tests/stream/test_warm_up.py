"""A live stream never waits for a kernel, and a run loads only those that it can need."""

import json
import subprocess
import sys

import pytest

#: In a new process, the kernels that are loaded after the warm-up, and after a disturbed stream.
SCRIPT = """
import json, sys
from numba.core.registry import CPUDispatcher
from rsfsdr import load_config
from rsfsdr.radios.loopback import open_loopback
from rsfsdr.stream.pipeline import estimated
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
    wants_view = lambda self: True
    show = lambda self, view: None

config = load_config(sys.argv[1], json.loads(sys.argv[2]))
warm_up(config)
before = loaded()
found = sum(len(r.detections) for r in estimated(open_loopback(config, 20), viewer=Viewer()))
print(json.dumps([before, loaded(), found]))
"""
BURSTS = {"scene.bursts": {"power_db": 30, "length": 300e-6, "duty": 0.05}}


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("sdr", BURSTS | {"scene.leakage_db": 60}),
        ("street", {"search.acceleration": [-10, 10]}),
        ("room", {"scene.room.claps_db": 50, "scene.room.speech_db": 20}),
    ],
    ids=["sdr", "street", "room"],
)
def test_a_stream_reaches_no_kernel_that_was_not_warmed_up(preset, overrides):
    command = [sys.executable, "-c", SCRIPT, preset, json.dumps(overrides)]
    before, after, found = json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    )
    assert found >= 5
    assert set(after) - set(before) == set(), "add these to rsfsdr/stream/warm_up.py"
    for kernel, needed in (("fit_wind", preset == "street"), ("resample", preset != "sdr")):
        assert any(f".{kernel}(" in name for name in before) == needed
