"""The large writes: importing a history file, and publishing a branch."""

import os
import statistics
import subprocess
import time
from pathlib import Path

import data
from load import ROUNDS, table, verdict
from stack import STEMMA, Stack

BRANCH_SIZE = 1000


def timed(command: list[str], env: dict[str, str]) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    started = time.monotonic()
    process = subprocess.Popen(command, env=os.environ | env, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.monotonic() - started, usage.ru_maxrss / 1024


def run_import(stack: Stack, history: Path, config: Path) -> None:
    copy = f"\\copy lines FROM '{history}' (FORMAT csv, QUOTE e'\\x01', DELIMITER e'\\x02')"
    ours, plain = [], []
    for number in range(ROUNDS):
        stack.create(f"import{number}")
        stack.create(f"copy{number}")
        stack.sql(f"copy{number}", "CREATE TABLE lines (line text)")
        plain.append(timed(["psql", "-qc", copy, stack.url(f"copy{number}")], {})[0])
        stack.settle(f"copy{number}")
        command = [STEMMA, "import", str(history), "--config", str(config)]
        ours.append(timed(command, {"DATABASE_URL": stack.url(f"import{number}")}))
        stack.settle(f"import{number}")
    seconds, memory = statistics.median(run[0] for run in ours), max(run[1] for run in ours)
    ratio = seconds / statistics.median(plain)
    tables = "FROM pg_class WHERE relkind = 'r' AND relnamespace = 'stemma'::regnamespace"
    size = int(stack.sql("import0", f"SELECT sum(pg_total_relation_size(oid)) {tables}"))
    row = [f"{history.stat().st_size / 1e6:.0f} MB", f"{seconds:.1f} s", f"{statistics.median(plain):.1f} s"]
    row += [verdict(ratio, ratio <= 3, "3"), f"{memory:.0f} MB", f"{size / 1e6:.0f} MB"]
    table(["History file", "Import", "Plain COPY", "Ratio (target)", "Importer's memory", "On disk"], [row])


def run_branch(stack: Stack) -> None:
    stack.seed("branch", data.history(BRANCH_SIZE, 5))
    server = stack.stemma("branch")

    def edit_all(view: str, attributes: dict[str, str]) -> None:
        resources = [{"type": "articles", "id": str(index), "attributes": attributes} for index in range(BRANCH_SIZE)]
        body = {"atomic:operations": [{"op": "update", "data": resource} for resource in resources]}
        server.fetch(f"/jsonapi/operations{view}", "POST", body, ext='; ext="https://jsonapi.org/ext/atomic"')

    rows = []
    for title, merges in (("Nothing else changed", False), ("Each needs a three-way merge", True)):
        times = []
        for number in range(ROUNDS):
            name = f"launch-{merges}-{number}"
            server.fetch("/jsonapi/system/branches", "POST", {"data": {"type": "system--branches", "id": name}})
            edit_all(f"?resourceVersion=onBranch:{name}", {"title": name})
            if merges:
                edit_all("", {"kind": name})
            started = time.monotonic()
            server.fetch(f"/jsonapi/system/branches/{name}/publish", "POST")
            times.append(time.monotonic() - started)
        rows.append([title, f"{statistics.median(times):.2f} s"])
    table([f"Publishing a branch of {BRANCH_SIZE:,} articles", "Time"], rows)
