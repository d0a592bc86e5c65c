"""How reads slow as history grows. Caches are off, so that the database does the work."""

import json
from urllib.parse import urlsplit

import data
from load import Load, interleaved, table, verdict
from stack import Server, Stack

LONG_HISTORY = 10_000
TITLES = {
    "published": "Published read",
    "draft": "Draft read",
    "old": "Old revision by id",
    "page": "Filtered, sorted page",
    "first": "First cursor page",
    "last": "Last cursor page",
    "newest": f"First page of a history of {LONG_HISTORY:,}",
    "oldest": "Last page of that history",
    "past": "Filtered, sorted page at `asOf:`",
}


def next_path(server: Server, path: str) -> str:
    url = urlsplit(json.loads(server.fetch(path))["links"]["next"]["href"])
    return f"{url.path}?{url.query}"


def paths(server: Server, articles: int) -> dict[str, list[str]]:
    reads = data.stemma_reads(articles)
    first, history = "/jsonapi/articles?sort=rank", "/jsonapi/articles/long/version-history?fields[articles]=title"
    # The cursor that leaves exactly one page is that of the 51st row from the other end.
    tail = json.loads(server.fetch("/jsonapi/articles?sort=-rank&page[size]=51"))["data"][-1]["attributes"]["rank"]
    near_end = next_path(server, f"{first}&page[size]=1&filter[rank][operator]=%3E%3D&filter[rank][value]={tail}")
    return reads | {
        "first": [first],
        "last": [f"{first}&{near_end.rsplit('&', 1)[1]}"],
        "newest": [history],
        "oldest": [f"{history}&page[after]=51"],
        "past": [f"{path}&resourceVersion=asOf:{data.instant(1)}" for path in reads["page"]],
    }


def run(stack: Stack) -> None:
    sizes = []
    for revisions in (100_000, 1_000_000):
        articles = (revisions - LONG_HISTORY) // 5
        stack.seed(f"scale{revisions}", data.history(articles, 5, LONG_HISTORY))
        server = stack.stemma(f"scale{revisions}", caches=False)
        sizes.append((server, paths(server, articles)))
    rows, larger = [], {}
    for case, title in TITLES.items():
        rates = interleaved({index: Load(server, lines[case], True) for index, (server, lines) in enumerate(sizes)})
        larger[case], slowdown = rates[1], rates[0] / rates[1]
        rows.append([title, f"{rates[0]:,.0f}", f"{rates[1]:,.0f}", verdict(slowdown, slowdown <= 1.5, "1.5")])
    table(["Requests a second", "100,000 revisions", "1,000,000 revisions", "Slowdown (target)"], rows)

    loads = {}
    for revisions in (1, 50):
        stack.seed(f"depth{revisions}", data.history(2000, revisions))
        loads[revisions] = Load(stack.stemma(f"depth{revisions}", caches=False), data.stemma_reads(2000)["page"], True)
    rates = interleaved(loads)
    deep, past = rates[1] / rates[50], larger["page"] / larger["past"]
    table(
        ["Filtered, sorted page", "Slowdown (target)"],
        [
            ["50 revisions of each article instead of 1", verdict(deep, deep <= 1.5, "1.5")],
            ["At `asOf:` instead of now, among 1,000,000 revisions", verdict(past, past <= 15, "15")],
        ],
    )
