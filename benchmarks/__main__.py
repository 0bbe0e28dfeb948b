"""`python -m benchmarks [--quick] [NAME ...]` prints the tables of docs/performance.md."""

import argparse
import importlib
import os
import platform

NAMES = (
    "topology",
    "pickup",
    "exact",
    "studies",
    "overhead",
    "growth",
    "scaling",
    "startup",
    "events",
    "cluster",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that it runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"unknown benchmark {', '.join(sorted(unknown))}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in arguments.names or NAMES:
        lines = importlib.import_module(f"benchmarks.{name}").measure(arguments.quick)
        print(f"\n## {name}\n", *lines, sep="\n", flush=True)


if __name__ == "__main__":
    main()
