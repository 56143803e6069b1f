"""``rsfsdr run`` in a process of its own, fed over ZeroMQ by this one."""

import json
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rsfsdr.config import Config
from rsfsdr.simulator import simulate
from rsfsdr.stream.chunks import Samples

#: The same delay in every CPI, so that one code period can be looped.
LOOPED = ("scene.motion=repeat", "scene.targets.snr_db=30")
#: Chance puts a right estimate further than this many σ from the truth once in 500 million.
WRONG_SIGMAS = 6
_COMMAND = (sys.executable, "-m", "rsfsdr", "run", "--out", "-")


def free_endpoint() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def code_period(config: Config) -> Samples:
    """Simulated once, since the simulator would take the processor from the receiver."""
    return simulate(config, config.code_period)[: config.code_period * config.cpi_samples]


def is_wrong(report: dict[str, Any], config: Config) -> bool:
    """Marked ok, but without the scene's one target or with any other."""
    if report["status"] != "ok":
        return False
    (target,) = config.scene.targets
    truth = {"range_m": target.range, "velocity_mps": target.velocity}
    return not report["detections"] or any(
        abs(found[name] - value) > WRONG_SIGMAS * found["crlb_std"][name]
        for found in report["detections"]
        for name, value in truth.items()
    )


class Run:
    """The command's lines, each with the time at which it could be read."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.process = process
        self.lines: list[bytes] = []
        self.times: list[float] = []
        self.ended = threading.Event()
        threading.Thread(target=self._read, daemon=True).start()

    def reports(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.lines]

    def _read(self) -> None:
        for line in self.process.stdout or ():
            self.times.append(time.monotonic())
            self.lines.append(line)
        self.ended.set()


@contextmanager
def running(settings: Sequence[str], cpis: int, preset: str = "sdr") -> Iterator[Run]:
    """On the way out, waits for the last report."""
    flags = [preset, *(word for setting in settings for word in ("--set", setting))]
    # The loopback compiles the kernels, if this is their first use.
    warm_up = [*_COMMAND, *flags, "--set", "zmq={}", "--cpis", "1"]
    subprocess.run(warm_up, capture_output=True, check=True)
    command = [*_COMMAND, *flags, "--cpis", str(cpis)]
    with (
        tempfile.TemporaryFile("w+") as messages,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=messages) as process,
    ):
        try:
            run = Run(process)
            yield run
            if not run.ended.wait(30) or process.wait():
                messages.seek(0)
                raise RuntimeError(f"rsfsdr run did not end well: {messages.read()[-2000:]}")
        finally:
            process.kill()
