"""What reading a translation costs, on the large site. Caches are off."""

import itertools
import json
from collections.abc import Iterator

import data
from load import Load, interleaved, table, verdict
from peers import LARGE_SITE
from stack import CONFIG, Stack

PLAIN = CONFIG.read_text().replace("required = true", "required = true, indexed = true") + '[locales]\ndefault = "en"\n'
LOCALIZED = PLAIN.replace("required = true", "required = true, localized = true") + 'others = ["de"]\n'
LOCALIZED = LOCALIZED.replace('type = "text"', 'type = "text", localized = true')


def translations() -> Iterator[data.Event]:
    """Nine articles in ten. Their titles sort among those of the originals."""
    for index in range(LARGE_SITE):
        if index % 10:
            attributes = {"title": f"Article {index} auf Deutsch", "body": data.BODIES[index % len(data.BODIES)]}
            content = {"attributes": attributes, "source": data.revision_id(0)}
            yield from (it | {"locale": "de"} for it in data.saved("articles", str(index), 0, content, True))


def run(stack: Stack) -> None:
    stack.seed("plain", data.history(LARGE_SITE, 2), PLAIN)
    stack.seed("localized", itertools.chain(data.history(LARGE_SITE, 2), translations()), LOCALIZED)
    plain = stack.stemma("plain", caches=False, types=PLAIN)
    localized = stack.stemma("localized", caches=False, types=LOCALIZED)
    page = "/jsonapi/articles?sort=title&page[size]=20&filter[title][operator]=%3E%3D&filter[title][value]=Article%20"
    cases = {
        "Published read": data.stemma_reads(LARGE_SITE)["published"],
        "Page of 20, sorted by title": [f"{page}{start}" for start in range(100, 9000, 4)],
    }
    shown = json.loads(localized.fetch(f"/de{page}100"))["data"]
    if {it["meta"]["locale"] for it in shown} != {"en", "de"}:
        raise RuntimeError("the page does not fall back")
    rows = []
    for title, paths in cases.items():
        loads = [Load(plain, paths), Load(localized, paths), Load(localized, [f"/de{path}" for path in paths])]
        rates = interleaved(dict(enumerate(loads)))
        costs = [verdict(rates[it] / rates[2], rates[it] <= 1.5 * rates[2], "1.5") for it in (0, 1)]
        rows.append([title, *(f"{rate:,.0f}" for rate in rates.values()), *costs])
    heads = ["Requests a second", "No locales", "None named", "`/de/`", "Against no locales", "Against none named"]
    table(heads, rows)
