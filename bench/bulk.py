"""The large writes: importing a history file or a CSV file, and publishing a branch."""

import csv
import os
import statistics
import subprocess
import time
from pathlib import Path

import data
from load import ROUNDS, table, verdict
from stack import CONFIG, STEMMA, Stack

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


def run_csv(stack: Stack) -> None:
    """Each row has a body, a unique path, an author and three tags."""
    types = CONFIG.read_text().replace("[types.articles]\n", '[types.articles]\npath = "/{title}"\n')
    rows = []
    for count in (10_000, 100_000):
        name, sheet = f"csv{count}", stack.folder / "articles.csv"
        with sheet.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["id", "title", "kind", "rank", "body", "author", "tags"])
            for index in range(count):
                tags = ",".join(str((index + step * 7) % data.TAGS) for step in range(3))
                body = data.BODIES[index % len(data.BODIES)]
                writer.writerow([index, f"Article {index}", "guide", index, body, index % data.PEOPLE, tags])
        stack.seed(name, data.history(0, 0), types)
        command = [STEMMA, "import", str(sheet), "--type", "articles", "--config", str(stack.folder / f"{name}.toml")]
        seconds, memory = timed(command, {"DATABASE_URL": stack.url(name)})
        stack.settle(name)
        again = timed(command, {"DATABASE_URL": stack.url(name)})[0]
        rows.append([f"{count:,}", f"{seconds:.1f} s", f"{count / seconds:,.0f}", f"{memory:.0f} MB", f"{again:.1f} s"])
    table(["Rows", "Import", "Rows a second", "Importer's memory", "Again, with nothing changed"], rows)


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
