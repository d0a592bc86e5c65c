"""Runs wrk, and prints tables."""

import itertools
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path
from typing import TypeVar

from stack import HERE, Server

SECONDS = int(os.environ.get("BENCH_SECONDS", "4"))
ROUNDS = int(os.environ.get("BENCH_ROUNDS", "3"))
# A round in which the host takes more than this share of the processors is repeated.
MOST_STOLEN = 0.1
_stamps = itertools.count(1000)
Key = TypeVar("Key")


@dataclass
class Load:
    server: Server
    lines: list[str]
    signed: bool = False
    # What else happens while the load runs.
    beside: Callable[[], AbstractContextManager[None]] = nullcontext

    def fill_cache(self) -> None:
        """Sends each request once, with wrk's headers."""
        headers = {"Authorization": self.server.credentials} if self.signed else {}
        with closing(HTTPConnection("127.0.0.1", self.server.port)) as connection:
            for path in self.lines:
                connection.request("GET", path.replace("UNIQUE", "0"), headers=headers)
                connection.getresponse().read()

    def rate(self, seconds: int) -> float:
        """Requests a second. Any failed request ends the benchmark."""
        with tempfile.NamedTemporaryFile("w") as file:
            file.write("\n".join(self.lines))
            file.flush()
            command = ["wrk", "-t1", "-c32", f"-d{seconds}s", "--timeout", "30s", "-s", str(HERE / "requests.lua")]
            if self.signed:
                command += ["-H", f"Authorization: {self.server.credentials}"]
            if "\t" in self.lines[0]:
                command += ["-H", f"Content-Type: {self.server.media_type}"]
            command += [f"http://127.0.0.1:{self.server.port}", "--", file.name, str(next(_stamps))]
            with self.beside():
                requests, microseconds, failed = map(int, subprocess.check_output(command, text=True).split()[-3:])
        if failed or not requests:
            raise RuntimeError(f"{failed} of {requests} requests failed, such as {self.lines[0][:200]}")
        return requests / microseconds * 1e6


def ticks() -> tuple[int, int]:
    """The processor time that a virtual machine's host has kept from it so far, and all of its time."""
    counts = [int(it) for it in Path("/proc/stat").read_text().split()[1:9]]
    return counts[7], sum(counts)


def interleaved(loads: Mapping[Key, Load], seconds: int = SECONDS) -> dict[Key, float]:
    """Warms each load up, then runs them in turn. Returns each one's median over the least disturbed rounds."""
    for load in loads.values():
        load.rate(max(2, SECONDS // 2))
    rounds: list[tuple[float, dict[Key, float]]] = []
    while len(rounds) < 2 * ROUNDS and sum(stolen <= MOST_STOLEN for stolen, _ in rounds) < ROUNDS:
        before, rates, after = ticks(), {key: load.rate(seconds) for key, load in loads.items()}, ticks()
        rounds.append(((after[0] - before[0]) / (after[1] - before[1]), rates))
    calmest = sorted(rounds, key=lambda it: it[0])[:ROUNDS]
    if calmest[-1][0] > MOST_STOLEN:
        print(f"The host took up to {calmest[-1][0]:.0%} of the processors during a row.", file=sys.stderr)
    return {key: statistics.median(rates[key] for _, rates in calmest) for key in loads}


def table(heads: list[str], rows: list[list[str]]) -> None:
    lines = [heads, ["---"] * len(heads), *rows]
    print("\n" + "\n".join("| " + " | ".join(line) + " |" for line in lines), flush=True)


def verdict(ratio: float, holds: bool, target: str) -> str:
    return f"{ratio:.2f}x ({target}{'' if holds else ': MISSED'})"
