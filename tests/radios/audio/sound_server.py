"""A private PulseAudio server, whose loudspeaker is wired to its microphone.

PortAudio reads its surroundings once, as it loads. It therefore runs in child processes alone, and
they know of no device or server but this one.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

RATE = 48_000
SPEC = f"rate={RATE} channels=2 format=float32le"
RAW = ["--raw", f"--rate={RATE}", "--channels=2", "--format=float32le", "--latency-msec=50"]


class SoundServer:
    def __init__(self, folder):
        self.folder, socket = folder, folder / "pulse.socket"
        devices = "".join(
            f'pcm.{name} {{ type pulse server "unix:{socket}" }}\n'
            for name in ("default", "card_one", "card_two")
        )
        (folder / "alsa.conf").write_text(devices)
        (folder / "client.conf").write_text("autospawn = no\nenable-shm = no\n")
        nowhere = f"unix:path={folder}/no-bus"
        self.env = {key: value for key, value in os.environ.items() if key != "DISPLAY"} | {
            "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
            "PULSE_SERVER": f"unix:{socket}",
            "PULSE_CLIENTCONFIG": str(folder / "client.conf"),
            "PULSE_COOKIE": str(folder / "cookie"),
            "PULSE_RUNTIME_PATH": str(folder),
            "PULSE_STATE_PATH": str(folder),
            "PULSE_SINK": "air",
            "PULSE_SOURCE": "air.monitor",
            "JACK_DEFAULT_SERVER": f"none-{os.getpid()}",
            "JACK_NO_START_SERVER": "1",
            "DBUS_SESSION_BUS_ADDRESS": nowhere,
            "DBUS_SYSTEM_BUS_ADDRESS": nowhere,
        }
        modules = [
            f"module-null-sink sink_name={name} {SPEC} norewinds=1" for name in ("air", "ear")
        ]
        modules.append(f"module-native-protocol-unix socket={socket} auth-anonymous=1")
        flags = "-n --exit-idle-time=-1 --use-pid-file=no --realtime=no --high-priority=no"
        self.process = subprocess.Popen(
            ["pulseaudio", *flags.split(), "--disable-shm", *(f"--load={one}" for one in modules)],
            env=self.env | {"HOME": str(folder), "XDG_CONFIG_HOME": str(folder)},
            stderr=subprocess.DEVNULL,
        )
        deadline = time.monotonic() + 30
        while not socket.exists() and self.process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)

    def close(self):
        self.process.kill()
        self.process.wait()

    def control(self, *words):
        done = subprocess.run(["pactl", *words], env=self.env, capture_output=True, check=True)
        return done.stdout.decode()

    @contextmanager
    def child(self, command, env=(), **options):
        with subprocess.Popen(
            command, env=self.env | dict(env), cwd=self.folder, **options
        ) as child:
            try:
                yield child
            finally:
                child.kill()

    def start(self, line, **env):
        """An rsfsdr command."""
        command = [sys.executable, "-m", "rsfsdr", *line.split()]
        return self.child(command, env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def run(self, line, **env):
        """Its status, its reports and its messages."""
        with self.start(line, **env) as child:
            out, err = child.communicate(timeout=180)
        return child.returncode, [json.loads(line) for line in out.splitlines()], err

    @contextmanager
    def listening(self):
        """Gives a list, which on leaving holds all that was played, as [sample, channel]."""
        path, result = self.folder / "played.f32", []
        command = ["parec", "--device=air.monitor", *RAW]
        with path.open("wb") as file, self.child(command, stdout=file) as child:
            yield result
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            child.wait(10)
        samples = np.fromfile(path, np.float32)
        result.append(samples[: samples.size // 2 * 2].reshape(-1, 2))

    @contextmanager
    def echo(self, range_, velocity):
        """Gives the settings with which a command hears this echo beside the direct sound."""
        relay = [sys.executable, Path(__file__).with_name("relay.py"), str(range_), str(velocity)]
        play = ["pacat", "--device=ear", *RAW, "--latency-msec=250", "--process-time-msec=10"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with self.child(relay, **pipes) as middle:
            # Whatever waited for it to start would stay in the loop as delay.
            middle.stderr.readline()
            with (
                self.child(play, stdin=middle.stdout),
                self.child(["parec", "--device=air.monitor", *RAW], stdout=middle.stdin),
            ):
                yield {"PULSE_SOURCE": "ear.monitor"}
