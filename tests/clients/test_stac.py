"""STAC's own tools against a running server, and its searches against shapely."""

import json
import os
import random
import re
import socket
import subprocess
import unittest
import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

import pystac
import requests
import shapely
from openapi_spec_validator import validate
from pystac.validation.local_validator import get_local_schema_cache
from pystac_client import Client
from serving import SECRET, serve
from shapely.geometry import mapping, shape
from stac_api_validator.validations import QueryConfig, validate_api
from stac_validator import utilities

SHARED = os.environ.get("STEMMA_SHARED")
needs_shared = unittest.skipUnless(SHARED, "needs STEMMA_SHARED")
EXTENT = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [["2020-01-01T00:00:00Z", None]]}}


def now():
    return datetime.now(UTC).isoformat().replace("+00:00", "Z")


class Catalogue(unittest.TestCase):
    def setUp(self):
        self.url, _ = serve(self, "[stac]")
        self.root = f"{self.url}/stac"
        self.admin = self.enterContext(requests.Session())
        self.admin.headers["Authorization"] = f"Bearer {SECRET}"
        warnings.simplefilter("ignore", ResourceWarning)

        # The records link to other hosts, and these tools follow links. None may be reached.
        outside, resolve = [], socket.getaddrinfo

        def only_loopback(host, *arguments, **options):
            if host != "127.0.0.1":
                outside.append(host)
                raise OSError(f"{host} is not this machine")
            return resolve(host, *arguments, **options)

        self.enterContext(mock.patch("socket.getaddrinfo", only_loopback))
        self.enterContext(mock.patch.dict(os.environ, no_proxy="*"))
        self.addCleanup(lambda: self.assertEqual(outside, []))

    def send(self, method, path, body=None):
        reply = self.admin.request(method, self.root + path, json=body)
        self.assertLess(reply.status_code, 300, reply.text)

    def add_collection(self, name):
        record = {"type": "Collection", "stac_version": "1.1.0", "id": name, "description": name, "license": "other"}
        self.send("POST", "/collections", record | {"extent": EXTENT, "links": []})

    def load_naip(self, prepare=lambda record: record):
        folder = Path(SHARED, "data/stac")
        lines = subprocess.check_output(["zstd", "-dc", folder / "naip-items.ndjson.zst"]).splitlines()
        items = [prepare(json.loads(line)) for line in lines]
        self.send("POST", "/collections", prepare(json.loads((folder / "naip-collection.json").read_text())))
        self.send("POST", "/collections/naip/items", {"type": "FeatureCollection", "features": items})
        return items

    def made_local(self, record):
        """For the validators, which fetch each extension's schema, link and asset. pystac bundles those of 1.1."""
        assets = {name: asset | {"href": self.root} for name, asset in record["assets"].items()}
        return record | {"stac_version": "1.1.0", "stac_extensions": [], "links": [], "assets": assets}

    @needs_shared
    def test_pystac_client_searches_and_pages_real_items_which_come_back_as_sent(self):
        items = self.load_naip()
        client = Client.open(self.root)
        served = list(client.search(limit=400).items_as_dicts())
        self.assertEqual([it | {"links": 0} for it in served], [it | {"links": 0} for it in items])
        region = shape(items[0]["geometry"]).buffer(1.2)
        expected = sorted(it["id"] for it in items if shape(it["geometry"]).intersects(region))
        self.assertTrue(30 < len(expected) < 900)
        for method in ("GET", "POST"):
            search = client.search(method=method, intersects=region, collections=["naip"], limit=17, sortby="-id")
            self.assertEqual([it.id for it in search.items()], expected[::-1])

        before = now()
        elsewhere = {"geometry": mapping(shapely.box(0, 0, 1, 1)), "bbox": [0, 0, 1, 1]}
        self.send("PATCH", f"/collections/naip/items/{expected[0]}", elsewhere)
        in_view = Client.open(f"{self.root}/at/asOf:{before}/")
        with_parameter = Client.open(self.root, parameters={"resourceVersion": f"asOf:{before}"})
        for method in ("GET", "POST"):
            for catalogue, gone in ((client, 1), (in_view, 0), (with_parameter, 0)):
                search = catalogue.search(method=method, intersects=region, limit=17, sortby="id")
                self.assertEqual([it["id"] for it in search.items_as_dicts()], expected[gone:])
        self.assertNotEqual(in_view.get_collection("naip").get_item(expected[0]).bbox, elsewhere["bbox"])

    @needs_shared
    def test_pystac_validates_the_records_and_walks_their_versions(self):
        item = self.load_naip(self.made_local)[0]["id"]
        for path in ("/collections/naip", f"/collections/naip/items/{item}"):
            for number in (2, 3):
                self.send("PATCH", path, {"number": number})
            record, numbers = pystac.read_file(self.root + path), []
            history = pystac.read_file(record.get_single_link("version-history").href)
            history.validate()
            while record:
                record.validate()
                numbers.append(record.extra_fields.get("number"))
                link = record.get_single_link("predecessor-version")
                record = link and pystac.read_file(link.href)
            self.assertEqual(numbers, [3, 2, None])
            listed = [pystac.read_file(it.href) for it in history.links if it.rel in ("item", "child")]
            self.assertEqual([it.extra_fields.get("number") for it in listed], numbers)
        for record in Client.open(self.root).search(max_items=50).items():
            record.validate()
        validate(requests.get(f"{self.root}/api", timeout=60).json())

    @needs_shared
    def test_stac_api_validator_finds_no_error(self):
        items = self.load_naip(self.made_local)
        self.add_collection("scratch")
        schemas, fetch = get_local_schema_cache(), utilities.fetch_and_parse_file

        def bundled(url, *arguments):
            return schemas[url] if url in schemas else fetch(url, *arguments)

        with mock.patch.object(utilities, "fetch_and_parse_file", bundled):
            _, errors = validate_api(
                root_url=self.root,
                ccs_to_validate=["core", "collections", "features", "item-search", "item-search#sort", "transaction"],
                collection="naip",
                geometry=json.dumps(items[0]["geometry"]),
                auth_bearer_token=SECRET,
                auth_query_parameter=None,
                fields_nested_property=None,
                validate_pagination=True,
                query_config=QueryConfig(*[None] * len(QueryConfig.__dataclass_fields__)),
                transaction_collection="scratch",
                headers=None,
                open_assets_urls=False,
            )
        self.assertEqual(errors.as_list(), [])

    def test_the_manuals_example_finds_what_it_says(self):
        page = Path("docs/stac.md").read_text().replace("http://localhost:8080", self.url)
        with mock.patch.dict(os.environ, TOKEN=SECRET), mock.patch("builtins.print") as printed:
            exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        shown = re.findall(r"print\(.*# (.*)", page)
        self.assertEqual([str(call.args[0]) for call in printed.call_args_list], shown)
        self.assertEqual(len(shown), 3)

    def test_searches_agree_with_shapely_now_and_in_the_past(self):
        chance, moments, state = random.Random(15), [], {}
        self.add_collection("c")
        for _ in range(3):
            new = {str(len(moments) * 1000 + index): random_item(chance) for index in range(120)}
            features = [record | {"id": name} for name, (record, _, _) in new.items()]
            self.send("POST", "/collections/c/items", {"type": "FeatureCollection", "features": features})
            for name in chance.sample(sorted(state), len(state) // 6):
                state[name] = random_item(chance)
                self.send("PUT", f"/collections/c/items/{name}", state[name][0])
            for name in chance.sample(sorted(state), len(state) // 12):
                del state[name]
                self.send("DELETE", f"/collections/c/items/{name}")
            state |= new
            moments.append((f"{self.root}/at/asOf:{now()}", dict(state)))
        moments.append((self.root, state))

        sizes = []
        for _ in range(400):
            (root, items), query, region, (start, end) = chance.choice(moments), {}, None, (-99, 99)
            if (kind := chance.randrange(5)) < 2:
                query["bbox"], region = random_box(chance)
            elif kind < 4:
                region = random_shape(chance)
                query["intersects"] = mapping(region)
            if kind == 4 or chance.random() < 0.5:
                start, end = sorted(chance.choice([open_end, *range(12)]) for open_end in (-99, 99))
                if (start, end) != (-99, 99):
                    query["datetime"] = day(start) if start == end else f"{day(start)}/{day(end)}"
            # The public sees the past only of what is published now.
            caller = chance.choice([self.admin, requests])
            expected = [
                name
                for name, (_, place, (first, last)) in items.items()
                if first <= end and start <= last and (region is None or place.intersects(region))
                if caller is self.admin or name in state
            ]
            query["limit"], found = chance.choice([7, 100]), []
            while query:
                page = caller.post(f"{root}/search", json=query, timeout=60).json()
                found += [it["id"] for it in page["features"]]
                query = next((query | it["body"] for it in page["links"] if it["rel"] == "next"), None)
            disputed = [items[name][0] for name in items.keys() & (set(found) ^ set(expected))]
            self.assertEqual(sorted(found), sorted(expected), (region, start, end, disputed))
            sizes.append(len(found))
        self.assertTrue(0 in sizes and sum(size > 7 for size in sizes) > 100, sizes)


def day(number):
    return ".." if abs(number) == 99 else (datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=number)).isoformat()


def random_point(chance):
    """On a coarse grid, so that shapes often just touch, at the map's edges or its middle."""
    x, y = chance.choice([-178, 0, 178]), chance.choice([-88, 0, 88])
    return lambda: (x + chance.randint(-4, 4) / 2, y + chance.randint(-4, 4) / 2)


def random_shape(chance):
    near = random_point(chance)
    hull = shapely.MultiPoint([near() for _ in range(chance.randint(1, 5))]).convex_hull
    match chance.randrange(6):
        case 0:
            hole = hull.centroid.buffer(0.3, quad_segs=1)
            return hull.difference(hole) if hull.contains(hole) else hull
        case 1:
            return shapely.LineString([near(), (near()[0] / 2, 0.25), near()])
        case 2:
            return shapely.MultiPoint([near(), random_point(chance)()])
        case 3 if hull.area:
            return shapely.GeometryCollection([hull, shapely.Point(1, -45)])
    return hull


def random_box(chance):
    near = random_point(chance)
    (west, south), (east, north) = near(), chance.choice([near, random_point(chance)])()
    south, north = sorted([south, north])
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    parts = [shapely.MultiPoint([(x, y) for x in span for y in (south, north)]).convex_hull for span in spans]
    return [west, south, east, north], shapely.GeometryCollection(parts)


def random_item(chance):
    """A record, the place that it covers, and its first and last day."""
    place, (first, last) = random_shape(chance), sorted(chance.choices(range(12), k=2))
    geometry, bbox = mapping(place), list(place.bounds)
    if (kind := chance.randrange(10)) < 2:
        south = chance.choice([-90, -1, 87])
        bbox = [chance.choice([177, 179.5]), south, chance.choice([-179, -176]), south + 3]
        place = shapely.MultiPolygon([shapely.box(bbox[0], south, 180, bbox[3]), shapely.box(-180, south, *bbox[2:])])
        # Cut at the antimeridian, as it should be, or not.
        geometry = mapping(place if kind else shapely.box(*bbox))
    elif kind == 2:
        place, geometry, bbox = shapely.Point(), None, None
    properties = {"datetime": None, "start_datetime": day(first), "end_datetime": day(last)}
    if chance.random() < 0.5:
        properties, last = {"datetime": day(first)}, first
    record = {"type": "Feature", "stac_version": "1.1.0", "geometry": geometry, "bbox": bbox, "assets": {}}
    return record | {"properties": properties}, place, (first, last)
