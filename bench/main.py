"""The benchmark. It prints Markdown tables; docs/performance.md explains them."""

import argparse
from pathlib import Path

import bulk
import content
import locales
import memory
import peers
import people
import scale
import stac
from stack import Stack

PARTS = {
    "csv": bulk.run_csv,
    "peers": peers.run,
    "scale": scale.run,
    "branch": bulk.run_branch,
    "memory": memory.run,
    "files": content.run_files,
    "search": content.run_search,
    "stac": stac.run,
    "locales": locales.run,
    "people": people.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--history", nargs=2, type=Path, metavar=("FILE", "CONFIG"), help="also time this import")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    # The imports come first: a child's peak memory is never below this process's, which the other parts raise.
    if arguments.history:
        with Stack() as stack:
            bulk.run_import(stack, *(path.resolve() for path in arguments.history))
    for part in arguments.parts or PARTS:
        with Stack() as stack:
            PARTS[part](stack)


if __name__ == "__main__":
    main()
