"""GNU Radio, which runs under the system's Python and never in the tests' own process."""

import functools
import shutil
from pathlib import Path

from tests.system import need


@functools.cache
def system_python():
    grcc = shutil.which("grcc")
    need(grcc, "GNU Radio is not installed (apt install gnuradio)")
    first_line = Path(grcc).read_text().splitlines()[0]
    return first_line.removeprefix("#!").split()[-1]
