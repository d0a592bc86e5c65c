"""The loads that take the most memory, each alone and then all at once, on a server that is capped at 1.5 GiB."""

import socket
import time
import urllib.error
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import data
from load import table
from stack import Server, Stack, peak_memory_mb

CAP = 1536 << 20
ATOMIC = '; ext="https://jsonapi.org/ext/atomic"'
TYPES = '[types.shapes]\npublic = "history"\nattributes.value = { type = "json" }\n' + "".join(
    f'[types.type{number}]\nattributes.name = {{ type = "string" }}\n' for number in range(1000)
)
PAGE = "/jsonapi/articles?page[size]="


def history() -> Iterator[data.Event]:
    """500 articles of 1 MiB, by one author."""
    yield from data.saved("people", "0", 0, {"attributes": {"name": "Name"}}, True)
    author = {"author": {"data": {"type": "people", "id": "0"}}}
    for index in range(500):
        content = {"attributes": {"title": "Title", "body": data.BODIES[index] * 699}, "relationships": author}
        yield from data.saved("articles", str(index), 0, content, True)


def status(server: Server, path: str, method: str = "GET", body: Any = None, ext: str = "") -> int:
    try:
        server.fetch(path, method, body, ext=ext)
        return 200
    except urllib.error.HTTPError as error:
        return error.code


def retitle(server: Server, query: str, ids: list[int]) -> int:
    updates = [{"type": "articles", "id": str(it), "attributes": {"title": str(time.time_ns())}} for it in ids]
    body = {"atomic:operations": [{"op": "update", "data": update} for update in updates]}
    return status(server, f"/jsonapi/operations?{query}", "POST", body, ATOMIC)


def read_slowly(server: Server) -> int:
    with socket.create_connection(("127.0.0.1", server.port), timeout=120) as connection:
        connection.sendall(f"GET {PAGE}25 HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        start = connection.recv(12)
        time.sleep(3)
        return int(start[9:])


def save_and_diff(server: Server) -> int:
    def shape(last: int) -> dict[str, Any]:
        return {"data": {"type": "shapes", "id": name, "attributes": {"value": [{"a": 0}] * 1_500_000 + [last]}}}

    name = str(time.time_ns())
    draft = f"/jsonapi/shapes/{name}?resourceVersion=rel:working-copy"
    statuses = [status(server, "/jsonapi/shapes", "POST", shape(1)), status(server, draft, "PATCH", shape(2))]
    return max(*statuses, status(server, f"/jsonapi/shapes/{name}/diff"))


# Each load's title, how many clients make it, and what each does.
LOADS: list[tuple[str, int, Callable[[Server], int]]] = [
    ("A page of all 500, with authors", 4, lambda server: status(server, f"{PAGE}500&include=author")),
    ("A page of 120 MB", 4, lambda server: status(server, f"{PAGE}120")),
    ("The titles of all 500", 1, lambda server: status(server, f"{PAGE}500&fields[articles]=title")),
    ("The diff of a branch of 200", 1, lambda server: status(server, "/jsonapi/system/branches/b/diff")),
    ("Slow readers of a page of 26 MB", 60, read_slowly),
    ("A batch of 400 updates to one", 1, lambda server: retitle(server, "fields[articles]=", [499] * 400)),
    ('Saving 15 MB of `{"a": 0}` twice, and the diff', 1, save_and_diff),
    ("The OpenAPI document of 1,000 types", 4, lambda server: status(server, "/openapi.json")),
]


def measure(stack: Stack, title: str, clients: list[Callable[[Server], int]]) -> list[str]:
    server = stack.stemma("heavy", more_types=TYPES, most_bytes=CAP)
    small: list[int] = []
    with ThreadPoolExecutor(len(clients)) as pool:
        running = [pool.submit(client, server) for client in clients]
        while not all(it.done() for it in running):
            small.append(status(server, f"/jsonapi/people?filter[id]=0,{len(small)}"))
            time.sleep(0.05)
    statuses = Counter(it.result() for it in running)
    answers = ", ".join(f"{count} x {code}" for code, count in sorted(statuses.items()))
    return [title, answers, f"{peak_memory_mb(server.pid):.0f} MB", f"{small.count(200)} of {len(small)}"]


def run(stack: Stack) -> None:
    stack.seed("heavy", history())
    server = stack.stemma("heavy")
    server.fetch("/jsonapi/system/branches", "POST", {"data": {"type": "system--branches", "id": "b"}})
    if retitle(server, "resourceVersion=onBranch:b&fields[articles]=", list(range(200))) != 200:
        raise RuntimeError("the branch could not be filled")
    rows = [measure(stack, title, [client] * count) for title, count, client in LOADS]
    rows.append(measure(stack, "All of these at once", [client for _, count, client in LOADS for _ in range(count)]))
    table(["On 500 articles of 1 MiB", "Statuses", "Peak memory", "Small reads answered meanwhile"], rows)
