"""Starts and stops the servers under test. Everything listens on loopback."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
STEMMA = os.environ.get("STEMMA_BIN", str(HERE.parent / "target/release/stemma"))
CONFIG = HERE / "stemma.toml"
JSON_API = "application/vnd.api+json"


@dataclass
class Server:
    port: int
    pid: int
    credentials: str = ""
    media_type: str = JSON_API

    def fetch(self, path: str, method: str = "GET", body: Any = None, signed: bool = True, ext: str = "") -> bytes:
        headers = {"Content-Type": self.media_type + ext}
        if signed and self.credentials:
            headers["Authorization"] = self.credentials
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", data, headers, method=method)
        with urllib.request.urlopen(request, timeout=120) as response:
            return bytes(response.read())

    def memory_mb(self) -> float:
        return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(self.pid)])) / 1024


def peak_memory_mb(pid: int) -> float:
    """Only Linux tells."""
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Stack(ExitStack):
    """One PostgreSQL, with Stemma's default settings, and the servers that use it."""

    def __init__(self) -> None:
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="bench")))
        self.folder.chmod(0o755)
        self.socket = self.folder / "data/postgres"
        port = free_port()
        serve = [STEMMA, "serve", "--data-dir", str(self.folder / "data"), "--listen", f"127.0.0.1:{port}"]
        self.start(serve, port, "/health", {"DATABASE_URL": ""})

    def start(self, command: list[str], port: int, probe: str, env: dict[str, str]) -> Server:
        log = self.enter_context((self.folder / f"{port}.log").open("w"))
        process = subprocess.Popen(command, env=os.environ | env, stdout=log, stderr=log)
        self.callback(process.wait)
        self.callback(process.terminate)
        server = Server(port, process.pid)
        for _ in range(600):
            try:
                server.fetch(probe)
                return server
            except OSError:
                if process.poll() is not None:
                    break
                time.sleep(0.1)
        raise RuntimeError(f"{command[0]} did not start:\n{Path(log.name).read_text()}")

    def url(self, database: str) -> str:
        return f"postgres://stemma@localhost/{database}?host={self.socket}"

    def sql(self, database: str, statement: str) -> str:
        return subprocess.check_output(["psql", "-qAtc", statement, self.url(database)], text=True).strip()

    def create(self, database: str) -> None:
        self.sql("postgres", f"CREATE DATABASE {database}")

    def settle(self, database: str) -> None:
        self.sql(database, "VACUUM ANALYZE")
        self.sql(database, "CHECKPOINT")

    def seed(self, database: str, events: Iterable[dict[str, Any]], types: str = "") -> None:
        self.create(database)
        config = self.folder / f"{database}.toml"
        config.write_text(types or CONFIG.read_text())
        env = os.environ | {"DATABASE_URL": self.url(database)}
        command = [STEMMA, "import", "-", "--config", str(config)]
        with subprocess.Popen(command, env=env, stdin=subprocess.PIPE, text=True) as importer:
            assert importer.stdin
            importer.stdin.writelines(json.dumps(event) + "\n" for event in events)
        if importer.returncode:
            raise RuntimeError("the import failed")
        self.settle(database)

    def stemma(
        self, database: str, caches: bool = True, more_types: str = "", most_bytes: int = 0, types: str = ""
    ) -> Server:
        """`most_bytes` caps the server's address space, past which it would abort."""
        port = free_port()
        config = self.folder / f"{port}.toml"
        config.write_text((types or CONFIG.read_text()) + more_types + ("" if caches else "[server]\ncache_mb = 0\n"))
        env = {"DATABASE_URL": self.url(database), "STEMMA_CONFIG": str(config)}
        # glibc would set aside 64 MiB of addresses for each thread, which Stemma's own allocator never uses.
        cap = ["env", "MALLOC_ARENA_MAX=1", "prlimit", f"--as={most_bytes}"] if most_bytes else []
        server = self.start([*cap, STEMMA, "serve", "--listen", f"127.0.0.1:{port}"], port, "/health", env)
        create = [STEMMA, "token", "create", f"bench-{port}", "--role", "publisher"]
        server.credentials = "Bearer " + subprocess.check_output(create, env=os.environ | env, text=True).strip()
        return server

    def nginx(self, files: dict[str, bytes]) -> Server:
        port, root = free_port(), self.folder / "nginx"
        root.mkdir(exist_ok=True)
        for name, body in files.items():
            (root / name).write_bytes(body)
        (root / "nginx.conf").write_text(
            f"daemon off; worker_processes auto; worker_rlimit_nofile 16384; pid {root}/pid; events {{}}"
            f"http {{ access_log off; keepalive_requests 100000000; open_file_cache max=8192; default_type {JSON_API};"
            f"server {{ listen 127.0.0.1:{port} reuseport; root {root}; }} }}"
        )
        command = [shutil.which("nginx") or "nginx", "-e", "stderr", "-c", str(root / "nginx.conf")]
        return self.start(command, port, "/nginx.conf", {})

    def payload(self, events: Iterable[dict[str, Any]]) -> tuple[Server, dict[str, Any]]:
        """Seeds Payload with the same history. Returns the server and the ids that Payload gave."""
        self.create("payload")
        port, history, ids = free_port(), self.folder / "history.json", self.folder / "ids.json"
        history.write_text(json.dumps(list(events)))
        node = str(HERE / "payload/node_modules/.bin/node")
        env = {"DATABASE_URL": self.url("payload"), "PORT": str(port)}
        seed = [node, str(HERE / "payload/seed.js"), str(history), str(ids)]
        subprocess.run(seed, env=os.environ | env, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)
        self.settle("payload")
        serve = [node, str(HERE / "payload/serve.js")]
        server = self.start(serve, port, "/api/tags", env | {"NODE_ENV": "production"})
        seeded = json.loads(ids.read_text())
        server.credentials, server.media_type = f"JWT {seeded['token']}", "application/json"
        return server, seeded
