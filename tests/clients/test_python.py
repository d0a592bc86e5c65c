"""Python's jsonapi-client, an OpenAPI validator and schemathesis, against a running server."""

import subprocess
import sys
import unittest
from pathlib import Path

import requests
from jsonapi_client import Filter, Inclusion, Modifier, Session
from openapi_spec_validator import validate
from serving import SECRET, serve

DRAFT = Modifier("resourceVersion=rel:working-copy")


class DemoServer(unittest.TestCase):
    def setUp(self):
        self.url, self.folder = serve(self)

    def session(self, **options):
        return Session(f"{self.url}/jsonapi", request_kwargs={"auth": ("any", SECRET)}, **options)

    def test_jsonapi_client_reads_includes_filters_and_pages(self):
        session = self.session()
        article = session.get("articles", Filter(slug="tide-tables") + Inclusion("author")).resource
        self.assertEqual((article.title, article.author.name), ("How to read a tide table", "Field desk"))
        paged = session.iterate("articles", Filter(kind="guide") + Modifier("page[size]=2&sort=-date"))
        self.assertEqual([it.id for it in paged], ["winter-birds", "rock-pools", "tides"])

    def test_jsonapi_client_writes_through_self_links(self):
        tag = self.session(schema={"tags": {"properties": {"name": {"type": "string"}}}}).create("tags", name="New")
        tag.commit()
        for name in ("Newer", "Newest"):
            tag.name = name
            tag.commit()
        self.assertEqual(self.session().get("tags", tag.id).resource.name, "Newest")
        tag = self.session().get("tags", tag.id).resource
        tag.delete()
        # The client reads a document from every reply, even a 204.
        with self.assertRaises(requests.JSONDecodeError):
            tag.commit()
        self.assertEqual(requests.get(f"{self.url}/jsonapi/tags/{tag.id}", timeout=60).status_code, 404)

    def test_jsonapi_client_previews_and_saves_a_draft(self):
        query = Filter(slug="rock-pools") + DRAFT
        article = self.session().get("articles", query).resource
        article.title = "A draft"
        article.commit()
        self.assertEqual(self.session().get("articles", query).resource.title, "A draft")
        self.assertEqual(self.session().get("articles", "rock-pools").resource.title, "What lives in a rock pool")

    def test_the_openapi_document_is_valid(self):
        document = requests.get(f"{self.url}/openapi.json", timeout=60).json()
        validate(document)
        self.assertIn("/jsonapi/articles/{id}/relationships/tags", document["paths"])

    def test_schemathesis_finds_no_server_error(self):
        # Real ids take the requests past the 404s.
        Path(self.folder, "schemathesis.toml").write_text(
            "".join(
                f'[[operations]]\ninclude-path-regex = "^/jsonapi/{path}/"\nparameters = {{ "path.id" = "{name}" }}\n'
                for path, name in (("articles", "tides"), ("people", "field-desk"), ("system/branches", "summer"))
            )
        )
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{self.url}/openapi.json"]
        command += ["--checks", "not_a_server_error", "--phases", "examples,fuzzing", "--max-examples", "20"]
        command += ["--seed", "1", "--suppress-health-check", "all", "-H", f"Authorization: Bearer {SECRET}"]
        run = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=1200, check=False)
        self.assertEqual(run.returncode, 0, run.stdout[-6000:] + run.stderr)
        print(*(line.strip() for line in run.stdout.splitlines() if line.strip()[:1].isdigit() and "generated" in line))
