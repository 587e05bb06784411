"""Runs the benchmarks one after another, each in a process of its own."""

import argparse
import subprocess
import sys
from pathlib import Path

NAMES = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))
    if "\ndef main(quick" in path.read_text()
]


def run_all() -> int:
    """The number of benchmarks that failed."""
    parser = argparse.ArgumentParser(prog="./dev bench", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; default all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that they run")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    failed = 0
    for name in options.names or NAMES:
        print(f"\n## {name}", flush=True)
        script = f"from benchmarks.{name} import main; main(quick={options.quick})"
        failed += subprocess.run([sys.executable, "-c", script], check=False).returncode != 0
    return failed


if __name__ == "__main__":
    sys.exit(run_all())
