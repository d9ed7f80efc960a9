"""The figures by name, and the record of how each was made."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from thz_bench.experiments import paper_figures, sweeps
from thz_bench.experiments.chart import Folder
from thz_bench.experiments.study import REFERENCE, Study
from thz_bench.provenance import provenance, release_of, settings_of
from thz_gym.files.documents import read_json
from thz_gym.files.results import parameters_to_json
from thz_gym.files.writing import write_text
from thz_gym.support.messages import InputError, require_known

Drawer = Callable[[Study, Folder], None]

FORMAT = 1
FIGURES: Mapping[str, Drawer] = {
    "rate": paper_figures.rate,
    "erlang": paper_figures.erlang,
    "convergence": paper_figures.convergence,
    "breakdown": paper_figures.breakdown,
    "topology": paper_figures.topology,
    "utilisation": paper_figures.utilisation,
    "traffic": sweeps.traffic,
    "frequency": sweeps.frequency,
    "power": sweeps.power,
    "deadline": sweeps.deadline,
}
JOURNAL_ONLY: Mapping[str, Drawer] = {"scale": sweeps.scale, "bands": sweeps.bands}
JOURNAL_FIGURES = {**FIGURES, **JOURNAL_ONLY}


def choose(names: Sequence[str], own_sweeps: Sequence[str], preset: str) -> dict[str, Drawer]:
    """The figures named and the sweeps described, or all of the preset's if there are neither."""
    require_known("figure", names, JOURNAL_FIGURES)
    chosen = {name: JOURNAL_FIGURES[name] for name in names}
    for sweep in map(sweeps.parse_sweep, own_sweeps):
        if sweep.name in chosen:
            raise InputError(f"{sweep.column} is swept twice. Give all its values in one --sweep.")
        chosen[sweep.name] = sweep
    return chosen or dict(JOURNAL_FIGURES if preset == "journal" else FIGURES)


def make(study: Study, folder: Folder, name: str, draw: Drawer) -> bool:
    """Draw a figure, and write beside it what it was made from. False if all that is there."""
    path = folder.path / f"{name}.json"
    about = {
        "format": FORMAT,
        "parameters": parameters_to_json(study.parameters),
        "solvers": study.solvers,
        "settings": {
            solver: settings_of(solver, {}) for solver in (*study.solvers, REFERENCE, "search")
        },
        "first_seed": study.seeds.start,
        "topologies": len(study.seeds),
        "quick": study.quick,
        "sweep": draw.values if isinstance(draw, sweeps.Sweep) else None,
        "code": release_of(__name__),
        **provenance(),
    }
    with suppress(OSError, InputError):
        if read_json(path) == json.loads(json.dumps(about | _digests(folder, name))):
            return False
    draw(study, folder)
    write_text(path, json.dumps(about | _digests(folder, name)) + "\n")
    return True


def _digests(folder: Folder, name: str) -> dict[str, Any]:
    files = folder.image(name), folder.table(name)
    return {"files": {f.name: hashlib.sha256(f.read_bytes()).hexdigest()[:12] for f in files}}
