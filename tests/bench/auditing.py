"""The section that asks an auditor's questions of inkwal and of DuckDB."""

import json
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import corpus
import fixtures
import subject
from plan import Plan, confirm
from programs import milliseconds, output, scratch
from reading import size_mib, warm
from report import Report

DUCKDB = "duckdb==2.0.1"
# Runs one statement twice, and prints the second run's time and rows. So DuckDB is charged neither
# for starting Python nor for warming up, while inkwal's time includes starting its command.
TIME_DUCKDB = """
import duckdb, json, sys, time
connection = duckdb.connect(config={"autoinstall_known_extensions": False})
connection.execute("SET enable_progress_bar = false")
for _ in range(2):
    start = time.perf_counter()
    rows = connection.execute(sys.argv[1]).fetchall()
print(json.dumps([(time.perf_counter() - start) * 1000, rows], default=str))
"""


@dataclass(frozen=True)
class Question:
    """The same question in both languages, and how many times faster inkwal is to answer it."""

    arguments: list[str]
    sql: str
    target: str = ""


def events_of(user: str, target: str = "") -> Question:
    """Every event of one user."""
    sql = f"""SELECT * FROM events WHERE "user".name = '{user}'"""
    return Question([f"user.name={user}"], sql, target)


def duckdb_python(plan: Plan) -> Path:
    """A Python that has DuckDB."""

    def make(folder: Path) -> None:
        output([sys.executable, "-m", "venv", folder])
        output([folder / "bin/python", "-m", "pip", "install", "--quiet", DUCKDB])

    return fixtures.cached(plan.work / "duckdb", make) / "bin/python"


def ask_duckdb(python: Path, sql: str) -> tuple[float, list[list[object]]]:
    """How many milliseconds a statement takes, and its rows."""
    elapsed_ms, rows = json.loads(output([python, "-c", TIME_DUCKDB, sql]))
    return elapsed_ms, rows


def ask_inkwal(running: subject.Daemon, question: Question) -> tuple[float, list[int]]:
    """How many milliseconds the command takes, and the count in each line: 1 for an event."""
    printed: list[str] = []
    command = running.command(*question.arguments, "-o", "json")
    elapsed_ms = milliseconds(lambda: printed.append(output(command)))
    return elapsed_ms, [json.loads(line).get("count", 1) for line in printed[0].splitlines()]


def store(journal: Path, chunks: Iterable[bytes]) -> None:
    """Appends events, and waits until all of them are compressed and indexed."""
    with subject.serve(journal) as running:
        fixtures.feed(running.command("append", "--format", "json"), chunks)
        output(running.command("rotate"))
        output(running.command("compact"))
        running.settle()


def auditing(plan: Plan, report: Report) -> None:
    """Questions about nested events, beside DuckDB on JSON Lines and on Parquet."""
    python, lines = duckdb_python(plan), list(corpus.audit_lines(plan.events))
    last_users = [json.loads(line)["user"]["name"] for line in lines[-1000:]]
    questions = {
        "a rare user's events": events_of(max(last_users, key=lambda name: int(name[4:])), ">= 20"),
        "the events of user100": events_of("user100"),
        "a count with two conditions": Question(
            ["stats", "response.code>=500", "verb=delete"],
            "SELECT count(*) FROM events WHERE response.code >= 500 AND verb = 'delete'",
            "> 1",
        ),
        "the ten most frequent users": Question(
            ["stats", "--by", "user.name", "-n", "10"],
            'SELECT count(*) AS n FROM events GROUP BY "user".name ORDER BY n DESC LIMIT 10',
            "> 1",
        ),
    }
    with scratch() as folder:
        journal, text, parquet = (folder / name for name in ("journal", "e.jsonl", "e.parquet"))
        text.write_bytes(b"".join(lines))
        ask_duckdb(python, f"COPY (FROM '{text}') TO '{parquet}' (COMPRESSION zstd)")
        files = {"DuckDB on JSON Lines": text, "DuckDB on Parquet": parquet}
        store(journal, lines)
        for program, path in (files | {"inkwal": journal, "its index": journal / "index"}).items():
            report.add(f"{program}, on disk", size_mib(path) * (1 << 20) / plan.events, "B/event")
        report.judge("inkwal's bytes an event", report.median("inkwal, on disk"), "<= 115")

        with subject.serve(journal) as running:
            running.settle()
            warm(folder)
            for _ in range(plan.rounds):
                for name, question in questions.items():
                    compare(running, python, files, (name, question), report)
            report.judge(f"peak MiB, {plan.events:,} events", running.memory_mib(), "<= 64")

        store(journal, (line for _ in range(9) for line in lines))
        with subject.serve(journal) as running:
            for question in questions.values():
                ask_inkwal(running, question)
            _, counts = ask_inkwal(running, Question(["stats"], ""))
            confirm("inkwal's events", sum(counts), 10 * plan.events)
            report.judge(f"peak MiB, {10 * plan.events:,} events", running.memory_mib(), "<= 64")

    for name, question in questions.items():
        report.ratio(f"DuckDB on JSON Lines, {name}", f"inkwal, {name}", question.target)
        report.ratio(f"DuckDB on Parquet, {name}", f"inkwal, {name}")


def compare(
    running: subject.Daemon,
    python: Path,
    files: dict[str, Path],
    named: tuple[str, Question],
    report: Report,
) -> None:
    """Times one question in each program, and demands the same counts of all."""
    name, question = named
    elapsed_ms, counts = ask_inkwal(running, question)
    report.add(f"inkwal, {name}", elapsed_ms, "ms")
    for program, path in files.items():
        elapsed_ms, rows = ask_duckdb(python, question.sql.replace("FROM events", f"FROM '{path}'"))
        report.add(f"{program}, {name}", elapsed_ms, "ms")
        expected = [row[0] if "stats" in question.arguments else 1 for row in rows]
        if counts != expected:
            raise SystemExit(f"{name}: inkwal counts {counts[:10]}, and {program} {expected[:10]}")
