"""The files that the pages are made of.

Bokeh's Python half is never imported: that would hold the interpreter lock for about a second,
and a radio does not wait. Only the JavaScript that ships with it is used.
"""

import importlib.util
from pathlib import Path

from rsfsdr.errors import InputError

STATIC = Path(__file__).with_name("static")


def bokeh_scripts() -> list[Path]:
    """BokehJS and its plotting interface, in the order in which they must load."""
    spec = importlib.util.find_spec("bokeh")
    if spec is not None and spec.origin is not None:
        folder = Path(spec.origin).parent / "server" / "static" / "js"
        scripts = [folder / "bokeh.min.js", folder / "bokeh-api.min.js"]
        if all(script.is_file() for script in scripts):
            return scripts
    raise InputError(
        'The live page and the report need Bokeh; run pip install ".[web]" in the rsfsdr '
        'folder, or pip install "bokeh>=3.6,<4".'
    )
