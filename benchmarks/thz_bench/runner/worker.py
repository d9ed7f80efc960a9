"""The process in which entries run. Requests and replies are lines of JSON.

A request names an entry, a suite and maybe a case. Without a case it asks what the entry is.
Before its reply, the worker says which phase it is in, so that its owner can time each.
"""

import importlib
import logging
import os
import random
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pdd_agent import TooLargeError
from thz_bench.clock import Clock, watch_compilation
from thz_bench.functions import found_again
from thz_bench.problems.case import stored_answer
from thz_bench.problems.distribution import Distribution
from thz_bench.problems.playing import play
from thz_bench.provenance import provenance
from thz_bench.runner.entry import Entry
from thz_bench.runner.players import loaded, player_of
from thz_bench.runner.pools import failure, served
from thz_bench.suites import Case, Suite, load_suite
from thz_gym.compiled import helpers
from thz_gym.support.importing import explained

_QUICK_S = 1.0


class Server:
    """Answers requests through `send`."""

    def __init__(self, send: Callable[..., None]) -> None:
        self._send = send
        self._phase = "loading"
        self._may_warn = False
        self._warned: set[str] = set()
        self.clock = Clock(lambda paused: self._send(phase="compiling" if paused else self._phase))

    def answer(self, request: dict[str, Any]) -> None:
        """Send the reply to one request. Whatever the entry raises becomes a failure."""
        self._phase = "loading"
        try:
            entry = Entry(**request["entry"])
            # A model has given its warnings when it was described. A factory runs only in a case.
            self._may_warn = entry.kind == "callable" or "case" not in request
            if entry.users or entry.own_env or "own_suite" in request:
                _enter(request["folder"])
            suite, case = _case_of(request)
            reply = (
                self._play(entry, case) if "case" in request else loaded(entry, suite).model_dump()
            )
        except TooLargeError as error:
            reply = failure("too large", str(error))
        except BaseException as error:
            reply = failure("error", explained(error))
        sys.stdout.flush()
        self._send(reply={**reply, **provenance()} if "case" in request else reply)

    def is_news(self, record: logging.LogRecord) -> bool:
        """Let through each warning about a user's entry once. The owner says the rest."""
        text = record.getMessage()
        news = self._may_warn and text.startswith("Warning") and text not in self._warned
        self._warned.add(text)
        return news

    def _play(self, entry: Entry, case: Case, first: bool = True) -> dict[str, Any]:
        _seed_everything(entry.seed)
        modules = pauses = 0

        def start() -> None:
            nonlocal modules, pauses
            _seed_everything(entry.seed)
            self._phase = "playing"
            self._send(phase=self._phase, start=True)
            modules, pauses = len(sys.modules), self.clock.pauses

        _, answer, _, seconds, cpu_seconds = play(player_of(entry, case), case, self.clock, start)
        # A first call also pays for imports, and compiling eats a solver's own budget. Our entries
        # keep no state, so they can play again where that matters.
        matters = cpu_seconds < _QUICK_S or "seconds" in entry.options
        disturbed = len(sys.modules) > modules or (self.clock.pauses > pauses and matters)
        if first and disturbed and not entry.users:
            return self._play(entry, case, first=False)
        return {
            "answer": stored_answer(case, answer),
            "seconds": round(seconds, 6),
            "cpu_seconds": round(cpu_seconds, 6),
        }


def _case_of(request: dict[str, Any]) -> tuple[Suite, Case]:
    """Of a user's suite, a request holds one case, and names the module that adds its problem."""
    if (own := request.get("own_suite")) is None:
        suite = load_suite(request["suite"])
        return suite, suite.cases[request.get("case", 0)]
    importlib.import_module(own["problem_module"])
    objective = own["objective"] and found_again("reward", *own["objective"])
    case = Case(own["case"]["name"], own["case"]["digest"], own["case"], objective)
    distribution = own["distribution"] and Distribution.from_json(own["distribution"])
    return Suite(own["name"], 1, (case,), distribution), case


def _enter(folder: str) -> None:
    """Work in the user's folder where this machine has it, and find modules there first."""
    if Path(folder).is_dir():
        os.chdir(folder)
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))


def _seed_everything(seed: int) -> None:
    """So that an entry on the global generators plays a case alike, whatever ran before it."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


if __name__ == "__main__":
    with served() as (requests, send):
        server = Server(send)
        logging.getLogger("thz_gym").addFilter(server.is_news)
        watch_compilation(server.clock)
        helpers.expect(None)  # They would take a core from an entry that is being timed.
        for request in requests:
            server.answer(request)
