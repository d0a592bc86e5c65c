"""Runs the built binary, with a private PostgreSQL, for the tests in Python."""

import os
import subprocess
import tempfile
from pathlib import Path

BINARY = Path(os.environ.get("CARGO_TARGET_DIR", "target"), "debug/stemma").resolve()
SECRET = "the-admin-secret-of-these-tests"


def serve(test, config=None):
    """Returns the server's URL and its folder. Without `config`, it serves the demo."""
    folder = test.enterContext(tempfile.TemporaryDirectory())
    if config:
        Path(folder, "stemma.toml").write_text(config)
    env = {name: os.environ[name] for name in ("PATH", "STEMMA_POSTGRES_BIN") if name in os.environ}
    env |= {"STEMMA_ADMIN_TOKEN": SECRET, "STEMMA_LOG": "error"}
    command = [BINARY, "serve", "--listen", "127.0.0.1:0", *([] if config else ["--demo"])]
    server = subprocess.Popen(command, cwd=folder, env=env, stdout=subprocess.PIPE, text=True)
    test.addCleanup(server.communicate)
    test.addCleanup(server.terminate)
    return server.stdout.readline().split()[-1], folder
