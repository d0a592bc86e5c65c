"""The seeded content, as history events, and the requests made for it."""

import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

START = datetime(2020, 1, 1, tzinfo=UTC)
PEOPLE, TAGS = 100, 50
_random = random.Random(1)
WORDS = ["".join(_random.choices("etaoinshrdlucmfw", k=_random.randint(2, 9))) for _ in range(3000)]
BODIES = [" ".join(_random.choices(WORDS, k=300))[:1500] for _ in range(997)]

Event = dict[str, Any]


def revision_id(number: int) -> str:
    return f"{number + 1:08x}"


def instant(number: int) -> str:
    """Revision `number` of every article is saved in one hour."""
    return (START + timedelta(hours=number)).isoformat().replace("+00:00", "Z")


def saved(kind: str, name: str, number: int, content: Event, publish: bool) -> Iterator[Event]:
    common = {"type": kind, "id": name, "revision": revision_id(number), "at": instant(number), "author": "bench"}
    yield {"event": "save", **common, "parents": [revision_id(number - 1)] if number else [], **content}
    if publish:
        yield {"event": "publish", **common}


def _article(index: int, number: int) -> Event:
    tags = [{"type": "tags", "id": str((index + step * 7) % TAGS)} for step in range(3)]
    return {
        "attributes": {
            "title": f"Article {index}, revision {number + 1}",
            "kind": "news" if index % 3 == 0 else "guide",
            "rank": index * 7919 % 1000003,
            "body": BODIES[(index + number) % len(BODIES)],
        },
        "relationships": {"author": {"data": {"type": "people", "id": str(index % PEOPLE)}}, "tags": {"data": tags}},
    }


def history(articles: int, revisions: int, long_one: int = 0) -> Iterator[Event]:
    """Each article's last revision is a draft, unless it is the only one. `long_one` adds the article "long"."""
    for kind, count in (("people", PEOPLE), ("tags", TAGS)):
        for index in range(count):
            yield from saved(kind, str(index), 0, {"attributes": {"name": f"Name {index}"}}, True)
    for number in range(revisions):
        for index in range(articles):
            publish = number == 0 or number < revisions - 1
            yield from saved("articles", str(index), number, _article(index, number), publish)
    for number in range(long_one):
        yield from saved("articles", "long", number, _article(articles, number), True)


def rank_floors() -> list[str]:
    """Bounds that leave at least a page of guides, and differ in every request."""
    return [f"{floor}.UNIQUE" for floor in range(0, 900_000, 450)]


def stemma_reads(articles: int) -> dict[str, list[str]]:
    """The paths of each kind of read."""
    urls = [f"/jsonapi/articles/{index}" for index in range(articles)]
    page = "/jsonapi/articles?filter[kind]=guide&filter[rank][operator]=%3E%3D&sort=rank&include=author"
    return {
        "published": urls,
        "draft": [f"{url}?resourceVersion=rel:working-copy" for url in urls],
        "old": [f"{url}?resourceVersion=id:{revision_id(number)}" for url in urls for number in range(3)],
        "page": [f"{page}&filter[rank][value]={floor}" for floor in rank_floors()],
        "history": [f"{url}/version-history?fields[articles]=title" for url in urls],
    }
