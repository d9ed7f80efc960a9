"""Stored runs, made without worker processes, and helpers for those made with them."""

import csv
import json
import sys
import time
from types import SimpleNamespace

import psutil

import pdd_agent
from thz_bench.provenance import provenance
from thz_bench.runner.entry import Entry
from thz_bench.runner.records import new_record
from thz_bench.runner.store import write_record
from thz_bench.runner.worker import Server
from thz_bench.suites import load_suite
from thz_gym.files.results import decision_to_json

TINY = load_suite("tiny")


def store(out, name, solver="nearest", cases=4, fails=(), solver_seed=0, **fields):
    """Store `solver`'s decisions on `tiny` as an entry's; "best" gives the best known ones."""
    entry = Entry(**{"name": name, "kind": "solver", "target": name, **fields})
    folder = out / "tiny" / entry.folder
    for place, case in enumerate(TINY.cases[:cases]):
        if solver == "best":
            decision = case.best_known_decision
        else:
            decision = pdd_agent.solve(case.scenario, solver, solver_seed).decision
        answer = {"decision": decision_to_json(decision)}
        reply = {"answer": answer, "seconds": 0.5, "cpu_seconds": 0.25}
        if place in fails:
            reply = {"failure": {"kind": "error", "message": f"{name} broke."}}
        write_record(folder, new_record(entry, TINY, case, cases, {**reply, **provenance()}))
    return folder


def without_workers(monkeypatch):
    """Let `bench` load and play its entries in this process, which is much quicker."""

    def ask(request, *_limits):
        said = []
        Server(lambda **message: said.append(json.dumps(message))).answer(request)
        return json.loads(said[-1])["reply"]

    def run_here(tasks, _jobs):
        yield from enumerate(ask(task.request) for task in tasks)

    worker = SimpleNamespace(ask=ask, close=lambda: None)
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr("thz_bench.runner.selection.Worker", lambda: worker)
    monkeypatch.setattr("thz_bench.runner.run.run_locally", run_here)


def without_plots(monkeypatch):
    """Drawing takes most of a small leaderboard's time."""
    for name in ("publish.front_plot", "publish.delay_plot"):
        monkeypatch.setattr(f"thz_bench.leaderboard.{name}", lambda _board: "")


def edit(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def records(out):
    """Every record of a run, by its entry and case."""
    found = (json.loads(path.read_text()) for path in out.glob("*/*/[!.]*-[0-9][0-9].json"))
    return {(record["solver"], record["case"]): record for record in found}


def rows(out):
    """The lines of a folder's leaderboard.csv, by entry."""
    with (out / "leaderboard.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["entry"]: row for row in csv.DictReader(file)}


def wait_until(condition):
    """Gives up only so that a fault cannot hang the suite. Kernels may have to compile first."""
    for _ in range(20_000):
        if condition():
            return
        time.sleep(0.05)
    raise AssertionError("It never happened.")


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
