"""GNU Radio, which runs under the system's Python and never in the tests' own process."""

import functools
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.system import need


@functools.cache
def system_python():
    grcc = shutil.which("grcc")
    need(grcc, "GNU Radio is not installed (apt install gnuradio)")
    first_line = Path(grcc).read_text().splitlines()[0]
    return first_line.removeprefix("#!").split()[-1]


@contextmanager
def flowgraph(*words, **environment):
    """Runs a script, and kills it on the way out."""
    command = [system_python(), *map(str, words)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | environment
    ) as process:
        try:
            yield process
        finally:
            process.kill()
