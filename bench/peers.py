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

ARTICLES = 2000
# Each case's title, and its targets as multiples of nginx and of Payload.
CASES = {
    "published": ("Anonymous read of a published article", 0.5, 15),
    "draft": ("Draft read with a token", 0.2, 15),
    "old": ("Old revision by id", 0.0, 15),
    "page": ("Filtered, sorted page of 50 with authors", 0.0, 8),
    "history": ("History of one article, without bodies", 0.0, 8),
    "save": ("Save a draft, durably", 0.0, 8),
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
    stack.seed("peers", data.history(ARTICLES, 5))
    stemma, uncached = stack.stemma("peers"), stack.stemma("peers", caches=False)
    payload, seeded = stack.payload(data.history(ARTICLES, 5))
    reads, theirs = data.stemma_reads(ARTICLES), payload_lines(seeded)
    files = {
        f"{case}-{index}": stemma.fetch(path, signed=case in SIGNED)
        for case in ("published", "draft")
        for index, path in enumerate(reads[case])
    }
    nginx = stack.nginx(files)
    for server, lines, member in ((stemma, reads, "data"), (payload, theirs, "docs")):
        for case, length in (("page", 50), ("history", 5)):
            reply = json.loads(server.fetch(lines[case][-1].replace("UNIQUE", "5"), signed=case in SIGNED))
            if len(reply[member]) != length:
                raise RuntimeError(f"{lines[case][-1]} does not give {length} rows")

    rates: dict[str, dict[str, float]] = {}
    for case, paths in reads.items():
        signed = case in SIGNED
        loads = {
            "stemma": Load(stemma, paths, signed),
            "payload": Load(payload, theirs[case], signed),
            "uncached": Load(uncached, paths, signed),
        }
        if CASES[case][1]:
            loads["nginx"] = Load(nginx, [f"/{case}-{index}" for index in range(ARTICLES)])
        loads["stemma"].fill_cache()
        rates[case] = interleaved(loads)
    with editing(stemma):
        busy = interleaved({case: Load(stemma, paths, case in SIGNED) for case, paths in reads.items()})
    for case, rate in busy.items():
        rates[case]["busy"] = rate
    saves = [f"{path}\t{json.dumps(body)}" for path, body in (stemma_save(index, EDIT) for index in range(ARTICLES))]
    rates["save"] = interleaved({"stemma": Load(stemma, saves, True), "payload": Load(payload, theirs["save"], True)})
    report(rates, stemma.memory_mb(), payload.memory_mb())


def report(rates: dict[str, dict[str, float]], our_memory: float, their_memory: float) -> None:
    rows = []
    for case, (title, of_nginx, of_payload) in CASES.items():
        rate = rates[case]
        shown = {name: f"{value:,.0f}" for name, value in rate.items()}
        row = [title, shown["stemma"]]
        for peer, target in (("payload", of_payload), ("nginx", of_nginx)):
            ratio = rate["stemma"] / rate[peer] if target else 0
            row += [shown[peer], verdict(ratio, ratio >= target, str(target))] if target else ["", ""]
        rows.append([*row, shown.get("uncached", ""), shown.get("busy", "")])
    share = our_memory / their_memory
    memory = [f"{our_memory:.0f} MB", f"{their_memory:.0f} MB", verdict(share, share <= 1 / 3, "0.33")]
    rows.append(["Server memory after the run", *memory, "", "", "", ""])
    heads = ["Stemma", "Payload", "Ratio (target)", "nginx", "Ratio (target)", "Caches off", "During edits"]
    table(["Requests a second", *heads], rows)
