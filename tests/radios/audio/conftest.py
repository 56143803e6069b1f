import ctypes.util
import importlib.util
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.radios.audio.sound_server import SoundServer
from tests.system import need


@pytest.fixture
def server():
    need(importlib.util.find_spec("sounddevice"), "sounddevice is not installed")
    need(ctypes.util.find_library("portaudio"), "PortAudio is not installed")
    need(shutil.which("pulseaudio") and shutil.which("pactl"), "PulseAudio is not installed")
    plugins = [*Path("/usr").glob("lib*/alsa-lib"), *Path("/usr").glob("lib/*/alsa-lib")]
    need(
        any((folder / "libasound_module_pcm_pulse.so").exists() for folder in plugins),
        "ALSA has no PulseAudio plug-in",
    )
    # A socket's path must be short.
    with tempfile.TemporaryDirectory() as folder, closing(SoundServer(Path(folder))) as server:
        yield server
