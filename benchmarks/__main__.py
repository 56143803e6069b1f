"""Run benchmarks and print their figures beside their targets."""

import argparse
import ast
import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path

from benchmarks.figures import table

#: The headline figures come first.
FIRST = "speed"
#: Too long to run unasked.
ON_REQUEST = ("soak",)


def main() -> int:
    """The status is 1 if a benchmark breaks. A missed target is a result, and shows in its row."""
    names = _benchmarks()
    choices = f"any of {', '.join(names)}; by default all but {', '.join(ON_REQUEST)}"
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=choices)
    parser.add_argument("--quick", action="store_true", help="only check that they run")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(names)}")
    # As the rsfsdr command does, and before NumPy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if len(arguments.names) == 1:
        (name,) = arguments.names
        quick = " (quick: the figures mean nothing)" * arguments.quick
        print(f"\n## {name}{quick}\n\n{_machine()}\n", flush=True)
        print(table(importlib.import_module(f"benchmarks.{name}").main(quick=arguments.quick)))
        return 0
    chosen = arguments.names or [name for name in names if name not in ON_REQUEST]
    # Each gets a process of its own, so that none inherits another's memory, caches or threads.
    command = [sys.executable, "-m", "benchmarks", *["--quick"] * arguments.quick]
    broken = [name for name in chosen if subprocess.call([*command, name])]
    if broken:
        print(f"\nThese did not finish: {', '.join(broken)}.", file=sys.stderr)
    return 1 if broken else 0


def _benchmarks() -> list[str]:
    """The modules here that define ``main(quick)``. None is imported, so none can break another."""
    names = [
        path.stem
        for path in Path(__file__).parent.glob("*.py")
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.FunctionDef) and node.name == "main"
        if "quick" in [argument.arg for argument in node.args.args + node.args.kwonlyargs]
    ]
    return sorted(names, key=lambda name: (name != FIRST, name))


def _machine() -> str:
    facts = Path("/proc/cpuinfo")
    lines = facts.read_text().splitlines() if facts.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(models, platform.machine())
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


if __name__ == "__main__":
    sys.exit(main())
