"""Pictures against nginx and sharp, a large file, and search against a substring filter."""

import json
import random
import statistics
import subprocess
import time
import urllib.request
from collections.abc import Iterable
from typing import Any

import data
from load import Load, interleaved, table, verdict
from peers import EDIT, LARGE_SITE, stemma_save
from stack import CONFIG, HERE, Server, Stack, peak_memory_mb

STYLE_RUNS = 9
MEDIA = """
[types.media.attributes]
file = { type = "file" }
[image_styles]
webp = { width = 1200, height = 675, fit = "cover", format = "webp" }
jpeg = { width = 1200, height = 675, fit = "cover", format = "jpeg" }
"""
SEARCHED = (
    CONFIG.read_text()
    .replace("required = true", 'required = true, search = "A"')
    .replace('type = "text"', 'type = "text", search = true')
)


def upload(server: Server, name: str, pieces: Iterable[bytes], size: int) -> dict[str, Any]:
    """Publishes the bytes as the file of a new resource, and returns the attribute."""
    server.fetch("/jsonapi/media", "POST", {"data": {"type": "media", "id": name}})
    headers = {
        "Authorization": server.credentials,
        "Content-Type": "application/octet-stream",
        "Content-Disposition": f'file; filename="{name}"',
        "Content-Length": str(size),
    }
    request = urllib.request.Request(f"http://127.0.0.1:{server.port}/jsonapi/media/{name}/file", pieces, headers)
    with urllib.request.urlopen(request, timeout=600) as response:
        return dict(json.load(response)["data"]["attributes"]["file"])


def sharp(*arguments: str) -> str:
    command = [str(HERE / "payload/node_modules/.bin/node"), str(HERE / "payload/sharp.js"), *arguments]
    return subprocess.check_output(command, text=True)


def run_files(stack: Stack) -> None:
    stack.create("files")
    server, photo = stack.stemma("files", more_types=MEDIA), stack.folder / "photo.jpg"
    before, size, noise = peak_memory_mb(server.pid), 1 << 30, random.Random(1).randbytes(1 << 20)
    large = upload(server, "large", (noise for _ in range(size >> 20)), size)
    with urllib.request.urlopen(large["href"], timeout=600) as response:
        if sum(len(piece) for piece in iter(lambda: response.read(1 << 20), b"")) != size:
            raise RuntimeError("the download was cut off")
    growth = peak_memory_mb(server.pid) - before
    table(["File", "Added to the server's peak memory (target)"], [["1 GiB, up and down", f"{growth:.0f} MB (100)"]])
    stack.settle("files")

    sharp("draw", str(photo))
    times: dict[tuple[str, str], list[float]] = {}
    paths = {}
    for number in range(STYLE_RUNS):
        # A byte after its end makes the same picture a new file, which has no styles yet.
        original = photo.read_bytes() + bytes([number])
        for style, url in upload(server, f"photo{number}", [original], len(original))["styles"].items():
            paths[style], started = url[url.index("/files/") :], time.monotonic()
            server.fetch(paths[style], signed=False)
            times.setdefault((style, "stemma"), []).append((time.monotonic() - started) * 1000)
            times.setdefault((style, "sharp"), []).append(float(sharp(style, str(photo))))
    rows = []
    for style in paths:
        theirs, ours = (statistics.median(times[style, maker]) for maker in ("sharp", "stemma"))
        rows.append([style, f"{theirs:.0f} ms", f"{ours:.0f} ms", verdict(ours / theirs, ours <= 1.5 * theirs, "1.5")])
    table(["Making a style", "sharp", "Stemma", "Ratio (target)"], rows)

    made = {path: server.fetch(path, signed=False) for path in paths.values()}
    path = min(made, key=lambda it: abs(len(made[it]) - 100_000))
    nginx = stack.nginx({"style": made[path]})
    rates = interleaved({"nginx": Load(nginx, ["/style"]), "stemma": Load(server, [path])})
    share = rates["stemma"] / rates["nginx"]
    row = [f"A public style of {len(made[path]) / 1000:.0f} KB", *(f"{rate:,.0f}" for rate in rates.values())]
    table(["Requests a second", "nginx", "Stemma", "Ratio (target)"], [[*row, verdict(share, share >= 0.4, "0.4")]])


def word_pairs(most_bodies: int) -> list[list[str]]:
    """Two words from each of 11 bodies, which stand together in at most so many of the distinct bodies."""
    chooser, pairs = random.Random(2), []
    for body in chooser.sample(data.BODIES, 11):
        candidates = [word for word in body.split()[:-1] if len(word) > 5]
        words = chooser.sample(candidates, 2)
        while sum(all(word in other for word in words) for other in data.BODIES) > most_bodies:
            words = chooser.sample(candidates, 2)
        pairs.append(words)
    return pairs


def queries(words: list[str]) -> dict[str, str]:
    """Both ways to ask for what has all the words."""
    conditions = (f"&filter[{it}][path]=body&filter[{it}][operator]=CONTAINS&filter[{it}][value]={it}" for it in words)
    return {"search": f"&filter[fulltext]={'+'.join(words)}", "contains": "".join(conditions)}


def compare_search(server: Server, listing: str, pairs: list[list[str]]) -> list[str]:
    times: dict[str, list[float]] = {"search": [], "contains": []}
    # The first round only warms PostgreSQL's buffers.
    for words in pairs * 2:
        for kind, query in queries(words).items():
            started = time.monotonic()
            if len(json.loads(server.fetch(listing + query, signed=False))["data"]) != 20:
                raise RuntimeError(f"{query} does not give 20 rows")
            times[kind].append((time.monotonic() - started) * 1000)
    ours, scan = (statistics.median(times[kind][len(pairs) :]) for kind in ("search", "contains"))
    return [f"{scan:,.0f} ms", f"{ours:.1f} ms", verdict(scan / ours, scan >= 20 * ours, "20")]


def run_search(stack: Stack) -> None:
    servers, sizes = {}, {}
    for name, types in (("plain", CONFIG.read_text()), ("searched", SEARCHED)):
        stack.seed(name, data.history(LARGE_SITE, 2), types)
        servers[name] = stack.stemma(name, caches=False, types=types)
    listing = "/jsonapi/articles?fields[articles]=title&page[size]=20"
    while "searchIncomplete" in servers["searched"].fetch(f"{listing}&filter[fulltext]=article").decode():
        time.sleep(1)
    for name in servers:
        stack.settle(name)
        sizes[name] = int(stack.sql(name, "SELECT pg_database_size(current_database())")) / 1e6

    common, rare = word_pairs(len(data.BODIES)), word_pairs(1)
    cases = {
        "The first 20 of about 100 matches": (listing, rare),
        "The first 20 of several hundred": (listing, common),
        "The same, and how many match": (f"{listing}&page[count]=true", common),
    }
    rows = [[title, *compare_search(servers["searched"], *case)] for title, case in cases.items()]
    table(["One request at a time", "`CONTAINS`", "Search", "Ratio (target)"], rows)

    paths = {kind: [listing + queries(words)[kind] for words in common] for kind in ("contains", "search")}
    # Long turns, since what is still running at the end of one does not count.
    scan, ours = interleaved({kind: Load(servers["searched"], it) for kind, it in paths.items()}, 30).values()
    row = ["The first 20 of several hundred", f"{scan:,.0f}", f"{ours:,.0f}"]
    heads = ["Requests a second", "`CONTAINS`", "Search", "Ratio (target)"]
    table(heads, [[*row, verdict(ours / scan, ours >= 20 * scan, "20")]])

    saves = [f"{path}\t{json.dumps(body)}" for path, body in (stemma_save(index, EDIT) for index in range(LARGE_SITE))]
    rates = interleaved({name: Load(server, saves, True) for name, server in servers.items()})
    rows = [["The database", *(f"{size:,.0f} MB" for size in sizes.values())]]
    rows.append(["Draft saves a second", *(f"{rate:,.0f}" for rate in rates.values())])
    table(["What the index costs", "Without `search`", "With it"], rows)
