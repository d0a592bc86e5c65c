"""What sessions and sign-ins cost, on the small site."""

import dataclasses
import json
import os
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import data
from load import Load, interleaved, table, verdict
from stack import CONFIG, STEMMA, Server, Stack

PASSWORD = "the benchmark's password"
ARTICLES = 2000
SIGNING_IN = 8


def sign_in(server: Server, route: str, body: dict[str, str]) -> str:
    plain = dataclasses.replace(server, media_type="application/json")
    return str(json.loads(plain.fetch(f"/auth/{route}", "POST", body | {"password": PASSWORD}, signed=False))["token"])


def account(stack: Stack, server: Server, email: str) -> str:
    """Returns the secret of its first session."""
    invite = [STEMMA, "user", "invite", email, "--role", "publisher", "--config", str(CONFIG)]
    link = subprocess.check_output(invite, env=os.environ | {"DATABASE_URL": stack.url("people")}, text=True)
    return sign_in(server, "accept", {"invitation": link.strip().rsplit("/", 1)[1]})


def run(stack: Stack) -> None:
    stack.seed("people", data.history(ARTICLES, 5))
    server, reads = stack.stemma("people"), data.stemma_reads(ARTICLES)
    emails = [f"{index}@example.org" for index in range(SIGNING_IN)]
    sessions = [account(stack, server, email) for email in emails]
    sign_in_rates: list[float] = []
    slowest_reads: list[float] = []

    @contextmanager
    def burst() -> Iterator[None]:
        is_over, start = threading.Event(), time.monotonic()

        def keep_signing_in(email: str) -> int:
            count = 0
            while not is_over.is_set():
                count += bool(sign_in(server, "login", {"email": email}))
            return count

        def slowest_read() -> float:
            slowest = 0.0
            while not is_over.wait(0.02):
                sent = time.monotonic()
                server.fetch(reads["published"][0], signed=False)
                slowest = max(slowest, time.monotonic() - sent)
            return slowest

        with ThreadPoolExecutor(SIGNING_IN + 1) as pool:
            counts, slowest = pool.map(keep_signing_in, emails), pool.submit(slowest_read)
            try:
                yield
            finally:
                is_over.set()
            sign_in_rates.append(sum(counts) / (time.monotonic() - start))
            slowest_reads.append(slowest.result())

    loads = {
        "token": Load(server, reads["draft"], signed=True),
        "session": Load(dataclasses.replace(server, credentials=f"Bearer {sessions[0]}"), reads["draft"], signed=True),
        "public": Load(server, reads["published"]),
        "burst": Load(server, reads["published"], beside=burst),
    }
    rates = interleaved(loads)
    shown = {name: f"{rate:,.0f}" for name, rate in rates.items()}
    ratio = rates["session"] / rates["token"]
    table(
        ["Requests a second", "With a token", "With a session", "Ratio (target)"],
        [["Draft read", shown["token"], shown["session"], verdict(ratio, ratio >= 0.95, "0.95")]],
    )
    during = [f"{statistics.median(sign_in_rates):.0f}", f"{max(slowest_reads) * 1000:.0f} ms"]
    table(
        ["Requests a second", "Alone", "During sign-ins", "Sign-ins a second", "Slowest of the timed reads"],
        [["Anonymous read", shown["public"], shown["burst"], *during]],
    )
