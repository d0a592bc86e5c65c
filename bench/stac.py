"""Searches of a STAC catalogue, as it grows."""

import json
import random
import time
from datetime import UTC, datetime, timedelta
from typing import Any

from load import Load, interleaved, table, verdict
from stack import Server, Stack

SIZES = (10_000, 100_000)
# Each survey covers 100 by 100 tiles of a tenth of a degree, on one day.
SIDE, TILE, BATCH = 100, 0.1, 1000
START = datetime(2020, 1, 1, tzinfo=UTC)


def instant(day: int) -> str:
    return (START + timedelta(days=day)).strftime("%Y-%m-%dT%H:%M:%SZ")


def item(number: int) -> dict[str, Any]:
    day, tile = divmod(number, SIDE * SIDE)
    west, south = (round(it * TILE, 1) for it in divmod(tile, SIDE))
    east, north = round(west + TILE, 1), round(south + TILE, 1)
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    assets = {name: {"href": f"https://data.example/{number}/{name}.tif", "roles": ["data"]} for name in "rgbn"}
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": f"tile-{number}",
        "geometry": {"type": "Polygon", "coordinates": [ring]},
        "bbox": [west, south, east, north],
        "properties": {"datetime": instant(day), "eo:cloud_cover": number % 100},
        "assets": assets,
    }


def load(server: Server, size: int) -> float:
    """Returns the items a second."""
    extent = {"spatial": {"bbox": [[0, 0, 10, 10]]}, "temporal": {"interval": [[instant(0), None]]}}
    record = {"type": "Collection", "stac_version": "1.1.0", "id": "c", "description": "c", "license": "other"}
    server.fetch("/stac/collections", "POST", record | {"extent": extent})
    started = time.monotonic()
    for first in range(0, size, BATCH):
        features = [item(number) for number in range(first, first + BATCH)]
        server.fetch("/stac/collections/c/items", "POST", {"type": "FeatureCollection", "features": features})
    return size / (time.monotonic() - started)


def searches(days: int, all_days: bool) -> list[str]:
    """Each box touches 144 tiles."""
    chooser, paths = random.Random(1), []
    for _ in range(2000):
        west, south, day = chooser.uniform(0, 8.8), chooser.uniform(0, 8.8), chooser.randrange(days)
        span = f"{instant(0)}/{instant(99)}" if all_days else f"{instant(day)}/{instant(day)}"
        paths.append(f"/stac/search?limit=100&bbox={west},{south},{west + 1.1},{south + 1.1}&datetime={span}")
    return paths


def run(stack: Stack) -> None:
    servers, loading = {}, []
    for size in SIZES:
        stack.create(f"stac{size}")
        servers[size] = stack.stemma(f"stac{size}", caches=False, types="[stac]\n")
        loading.append(f"{load(servers[size], size):,.0f}")
        stack.settle(f"stac{size}")
    rows = [["Items loaded", *loading, ""]]
    for title, all_days in (("Searches by box and day", False), ("Searches by box over all days", True)):
        loads = {str(size): Load(server, searches(size // SIDE**2, all_days)) for size, server in servers.items()}
        for size, server in servers.items():
            if len(json.loads(server.fetch(searches(size // SIDE**2, all_days)[0]))["features"]) != 100:
                raise RuntimeError("a search does not give 100 items")
        small, large = interleaved(loads).values()
        rows.append([title, f"{small:,.0f}", f"{large:,.0f}", verdict(small / large, small <= 1.5 * large, "1.5")])
    table(["In a second", *(f"{size:,} items" for size in SIZES), "Slowdown (target)"], rows)
