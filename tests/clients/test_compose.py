"""The settings of docker-compose.yml that protect data, and the manual's steps that go with them."""

import unittest
from pathlib import Path

import yaml


class Compose(unittest.TestCase):
    def setUp(self):
        self.services = yaml.safe_load(Path("docker-compose.yml").read_text())["services"]
        self.stemma = self.services["stemma"]

    def test_it_names_its_configuration_in_a_folder_of_ones_choice(self):
        self.assertEqual(self.stemma["environment"]["STEMMA_CONFIG"], "/etc/stemma/stemma.toml")
        self.assertIn("${STEMMA_CONFIG_DIR:-./config}:/etc/stemma:ro", self.stemma["volumes"])

    def test_it_passes_on_secrets_and_the_published_port(self):
        self.assertEqual(self.stemma["env_file"], [{"path": ".env", "required": False}])
        self.assertEqual(self.stemma["ports"], [self.stemma["environment"]["STEMMA_PUBLISHED_PORT"] + ":8080"])

    def test_each_service_has_time_to_stop_and_a_rotated_log(self):
        self.assertEqual([it["stop_grace_period"] for it in self.services.values()], ["30s", "5m"])
        for service in self.services.values():
            self.assertEqual(set(service["logging"]["options"]), {"max-size", "max-file"})

    def test_the_manual_restarts_for_new_types_and_builds_for_a_new_release(self):
        manual = Path("docs/operations.md").read_text()
        self.assertIn("docker compose run --rm stemma check\ndocker compose restart stemma\n", manual)
        self.assertIn("docker compose up -d --build\n", manual)
