"""The figures by name, and the record of how each was made."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pdd_agent import SOLVERS
from thz_bench.experiments import nodes, paper_figures, paper_sweeps
from thz_bench.experiments.study import PAPER_SOLVERS, REFERENCE, Study
from thz_bench.experiments.sweeps import Sweep, parse_sweep
from thz_bench.printing import PrintFigure
from thz_bench.provenance import provenance, release_of, settings_of
from thz_bench.suites.subject import Subject
from thz_gym.envs.registration import record_of
from thz_gym.files.documents import read_json
from thz_gym.files.results import parameters_to_json
from thz_gym.files.writing import write_text
from thz_gym.support.messages import InputError, require_known

Drawer = Callable[[Study], PrintFigure]

FORMAT = 1
FIGURES: Mapping[str, Drawer] = {
    "rate": paper_figures.rate,
    "erlang": paper_figures.erlang,
    "convergence": paper_figures.convergence,
    "breakdown": paper_figures.breakdown,
    "topology": nodes.topology,
    "utilisation": paper_figures.utilisation,
    "traffic": paper_sweeps.traffic,
    "frequency": paper_sweeps.frequency,
    "power": paper_sweeps.power,
    "deadline": paper_sweeps.deadline,
}
JOURNAL_ONLY: Mapping[str, Drawer] = {"scale": paper_sweeps.scale, "bands": paper_sweeps.bands}
OF_ANY_PROBLEM: Mapping[str, Drawer] = {"delays": nodes.delays, "paths": nodes.paths}
ALL_FIGURES = {**FIGURES, **JOURNAL_ONLY, **OF_ANY_PROBLEM}


def choose(
    names: Sequence[str], own_sweeps: Sequence[str], subject: Subject, preset: str
) -> dict[str, Drawer]:
    """The figures named and the sweeps described, or all of the preset's if there are neither."""
    require_known("figure", names, ALL_FIGURES)
    chosen = {name: ALL_FIGURES[name] for name in names}
    problem = subject.distribution.problem
    if not (names or own_sweeps or problem.is_result_file):
        chosen = {name: OF_ANY_PROBLEM[name] for name in problem.figures}
        own_sweeps = () if subject.stored else problem.sweeps
    for sweep in (parse_sweep(text, subject) for text in own_sweeps):
        if sweep.name in chosen:
            raise InputError(f"{sweep.column} is swept twice. Give all its values in one --sweep.")
        chosen[sweep.name] = sweep
    if not problem.is_result_file:
        for name in sorted({*names} - OF_ANY_PROBLEM.keys()):
            raise InputError(
                f"{name} is a figure of single scenarios, and not of {problem.played_as}."
            )
        return chosen
    return chosen or {**FIGURES, **(JOURNAL_ONLY if preset == "journal" else {})}


def default_entries(subject: Subject) -> list[str]:
    """The paper's six solvers, or an environment's rule. Then the reference, if they lack one."""
    problem, own = subject.distribution.problem, subject.objective is not None
    best = problem.references(subject.distribution.parameters, own)["best"].spec
    if problem.is_result_file:
        return [*PAPER_SOLVERS, *[best] * own]
    return list(dict.fromkeys([record_of(problem.env_id).rule, *problem.compared, best]))


def make(study: Study, image: Path, draw: Drawer) -> bool:
    """Draw a figure, and write beside it what it was made from. False if all that is there.

    A user's code or weights may have changed, so such a figure is always drawn again.
    """
    distribution, objective, _ = study.subject
    solvers = [name for name in (*study.entries, REFERENCE, "search") if name in SOLVERS]
    about = {
        "format": FORMAT,
        "parameters": parameters_to_json(study.parameters),
        "solvers": [Path(name).name for name in study.entries],
        "settings": {solver: settings_of(solver, {}) for solver in solvers},
        "first_seed": study.seeds.start,
        "topologies": len(study.seeds),
        "quick": study.quick,
        "sweep": draw.values if isinstance(draw, Sweep) else None,
        "problem": distribution.problem.name,
        "episodes": dict(distribution.settings),
        "sampler": distribution.sampler and distribution.sampler.to_json(),
        "objective": objective and objective.to_json(),
        "suite": study.subject.suite and study.subject.suite.digest,
        "code": release_of(__name__),
        **provenance(),
    }
    path = image.with_suffix(".json")
    if {*study.entries} <= {*solvers} and not (objective or distribution.sampler):
        with suppress(OSError, InputError, AttributeError):
            stored = read_json(path)
            if stored == json.loads(json.dumps(about | _made(image, stored.get("caption")))):
                return False
    (figure := draw(study)).save(image)
    write_text(path, json.dumps(about | _made(image, figure.caption)) + "\n")
    return True


def _made(image: Path, caption: str) -> dict[str, Any]:
    files = image, image.with_suffix(".csv")
    digests = {f.name: hashlib.sha256(f.read_bytes()).hexdigest()[:12] for f in files}
    return {"caption": caption, "files": digests}
