"""Stemma against nginx and Payload."""

import json
import random
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import data
from load import Load, interleaved, table, verdict
from stack import Server, Stack

ARTICLES, LARGE_SITE = 2000, 100_000
# Each case's title, and its targets: as multiples of nginx and of Payload, and of Payload on the large site.
CASES = {
    "published": ("Anonymous read of a published article", 0.68, 15, 10),
    "draft": ("Draft read with a token", 0.77, 15, 20),
    "old": ("Old revision by id", 0.0, 15, 10),
    "page": ("Filtered, sorted page of 50 with authors", 0.0, 8, 6),
    "history": ("History of one article, without bodies", 0.0, 8, 6),
    "save": ("Save a draft, durably", 0.0, 9, 0),
}
EDIT = {"title": "Edit UNIQUE", "body": data.BODIES[0]}
SIGNED = {"draft", "history", "save"}


def stemma_save(index: int, attributes: dict[str, str]) -> tuple[str, dict[str, Any]]:
    document = {"data": {"type": "articles", "id": str(index), "attributes": attributes}}
    return f"/jsonapi/articles/{index}?resourceVersion=rel:working-copy", document


def payload_lines(seeded: dict[str, Any]) -> dict[str, list[str]]:
    """Payload is spared what Stemma does not do either: counting, and populating anything but authors."""
    urls = [f"/api/articles/{key}?depth=0" for key in seeded["articles"]]
    page = "/api/articles?depth=1&limit=50&pagination=false&sort=rank&where[kind][equals]=guide"
    history = "/api/articles/versions?depth=0&pagination=false&select[version][title]=true&select[updatedAt]=true"
    return {
        "published": urls,
        "draft": [f"{url}&draft=true" for url in urls],
        "old": [f"/api/articles/versions/{key}?depth=0" for key in seeded["oldVersions"]],
        "page": [f"{page}&where[rank][greater_than_equal]={floor}" for floor in data.rank_floors()],
        "history": [f"{history}&where[parent][equals]={key}" for key in seeded["articles"]],
        "save": [f"{url}&draft=true\t{json.dumps(EDIT)}" for url in urls],
    }


@contextmanager
def editing(server: Server) -> Iterator[None]:
    """Saves 20 drafts and publishes one, each second."""
    stop, started = threading.Event(), time.monotonic()
    edits: list[Future[None]] = []

    def edit(number: int) -> None:
        index = random.randrange(ARTICLES)
        path, document = stemma_save(index, {"title": f"Edit {time.time()}"})
        server.fetch(path, "PATCH", document)
        if number % 20 == 0:
            server.fetch(f"/jsonapi/articles/{index}/publish", "POST")

    def keep_time() -> None:
        while not stop.wait(started + len(edits) / 20 - time.monotonic()):
            edits.append(pool.submit(edit, len(edits)))

    with ThreadPoolExecutor(16) as pool:
        pool.submit(keep_time)
        try:
            yield
        finally:
            stop.set()
        if sum(not it.done() for it in edits) > 20:
            raise RuntimeError("the server did not keep up with 20 drafts a second")
    for it in edits:
        it.result()


def run(stack: Stack) -> None:
    stack.seed("small", data.history(ARTICLES, 5))
    stack.seed("large", data.history(LARGE_SITE, 5))
    payload, seeded = stack.payload(data.history(ARTICLES, 5))
    compare(stack, payload, payload_lines(seeded))


def compare(stack: Stack, payload: Server, theirs: dict[str, list[str]]) -> None:
    small, large = stack.stemma("small"), stack.stemma("large")
    reads, large_reads = data.stemma_reads(ARTICLES), data.stemma_reads(LARGE_SITE)
    files = {
        f"{case}-{index}": small.fetch(path, signed=case in SIGNED)
        for case in ("published", "draft")
        for index, path in enumerate(reads[case])
    }
    nginx = stack.nginx(files)
    for server, lines, member in ((small, reads, "data"), (large, large_reads, "data"), (payload, theirs, "docs")):
        for case, length in (("page", 50), ("history", 5)):
            reply = json.loads(server.fetch(lines[case][-1].replace("UNIQUE", "5"), signed=case in SIGNED))
            if len(reply[member]) != length:
                raise RuntimeError(f"{lines[case][-1]} does not give {length} rows")

    rates: dict[str, dict[str, float]] = {}
    # The cases with edits come last, because edits make histories longer.
    for case in ("history", "page", "old", "published", "draft"):
        signed = case in SIGNED
        loads = {
            "small": Load(small, reads[case], signed),
            "payload": Load(payload, theirs[case], signed),
            "large": Load(large, large_reads[case], signed),
        }
        if CASES[case][1]:
            loads["nginx"] = Load(nginx, [f"/{case}-{index}" for index in range(ARTICLES)])
            loads["edited"] = Load(small, reads[case], signed, lambda: editing(small))
        loads["small"].fill_cache()
        rates[case] = interleaved(loads)
    saves = [f"{path}\t{json.dumps(body)}" for path, body in (stemma_save(index, EDIT) for index in range(ARTICLES))]
    rates["save"] = interleaved({"small": Load(small, saves, True), "payload": Load(payload, theirs["save"], True)})
    report(rates, [server.memory_mb() for server in (payload, small, large)])


def ratio(rate: dict[str, float], ours: str, theirs: str, target: float) -> list[str]:
    """Our rate, and how it compares."""
    if not target:
        return ["", ""]
    return [f"{rate[ours]:,.0f}", verdict(rate[ours] / rate[theirs], rate[ours] >= target * rate[theirs], str(target))]


def report(rates: dict[str, dict[str, float]], memory: list[float]) -> None:
    against_payload, against_nginx = [], []
    for case, (title, of_nginx, when_small, when_large) in CASES.items():
        rate = rates[case]
        ours = ratio(rate, "small", "payload", when_small) + ratio(rate, "large", "payload", when_large)
        against_payload.append([title, f"{rate['payload']:,.0f}", *ours])
        if of_nginx:
            cached = ratio(rate, "small", "nginx", of_nginx)
            against_nginx.append([title, f"{rate['nginx']:,.0f}", *cached, f"{rate['edited']:,.0f}"])
    shares = [[f"{mb:.0f} MB", verdict(mb / memory[0], mb <= memory[0] / 3, "0.33")] for mb in memory[1:]]
    against_payload.append(["Server memory after the run", f"{memory[0]:.0f} MB", *shares[0], *shares[1]])
    sites = [f"Stemma, {ARTICLES:,}", "Ratio (target)", f"Stemma, {LARGE_SITE:,}", "Ratio (target)"]
    table(["Requests a second", f"Payload, {ARTICLES:,} articles", *sites], against_payload)
    table(["Requests a second", "nginx", *sites[:2], "During edits"], against_nginx)
