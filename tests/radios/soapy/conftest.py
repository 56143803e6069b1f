import fcntl
import os
import shutil
import subprocess

import pytest

from rsfsdr.errors import InputError
from rsfsdr.radios.soapy.binding import load_binding
from tests.radios.soapy.bench import HARDWARE, Journal
from tests.system import need


@pytest.fixture(scope="session")
def binding():
    try:
        return load_binding()
    except InputError as error:
        need(False, str(error))


@pytest.fixture(scope="session")
def virtual_radio(binding, tmp_path_factory):
    """The module's path. Loading it by hand keeps SoapySDR from loading any other."""
    compiler = os.environ.get("CXX", "g++")
    tools = shutil.which("make") and shutil.which(compiler)
    need(tools, "make or g++ is not installed")
    probe = [compiler, "-E", "-x", "c++", "-"]
    headers = subprocess.run(probe, input=b"#include <SoapySDR/Version.h>", capture_output=True)
    need(headers.returncode == 0, "libsoapysdr-dev is not installed")
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent  # shared by the workers of this run
    with open(folder / "virtual-radio.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        build = ["make", "-s", "-C", HARDWARE / "virtual", f"BUILD={folder / 'virtual-radio'}"]
        subprocess.run(build, check=True)
    module = str(folder / "virtual-radio" / "libvirtualSupport.so")
    assert binding.loadModule(module) == ""
    return module


@pytest.fixture
def journal(tmp_path):
    return Journal(tmp_path / "journal")
