"""The files that the pages are made of.

Bokeh's Python half is never imported: that would hold the interpreter lock for about a second,
and a radio does not wait. Only the JavaScript that ships with it is used.
"""

import importlib.util
from pathlib import Path

from rsfsdr.errors import missing_extra

STATIC = Path(__file__).with_name("static")


def scripts(page_script: str) -> list[Path]:
    """BokehJS, what both pages share, and the page's own script, in the order of loading."""
    own = ("numbers.js", "figures.js", "targets.js", "motion.js", "plan.js", page_script)
    return bokeh_scripts() + [STATIC / name for name in own]


def bokeh_scripts() -> list[Path]:
    spec = importlib.util.find_spec("bokeh")
    if spec is not None and spec.origin is not None:
        folder = Path(spec.origin).parent / "server" / "static" / "js"
        paths = [folder / "bokeh.min.js", folder / "bokeh-api.min.js"]
        if all(path.is_file() for path in paths):
            return paths
    raise missing_extra("The live page and the report need Bokeh", "web", '"bokeh>=3.6,<4"')
