"""From the command line to checked entries. Nothing is played until all of them load."""

import inspect
import pkgutil
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import thz_gym
from pdd_agent import SOLVERS
from pdd_agent.agents.rules import RULES
from thz_bench.assignments import check_typed_options
from thz_bench.extras import require_extra
from thz_bench.policies import PolicyCard, load_policy, shipped
from thz_bench.policies.portable import SUFFIX
from thz_bench.problems import planners
from thz_bench.problems.base import Planner, Problem
from thz_bench.problems.playing import takes_reward
from thz_bench.provenance import settings_of
from thz_bench.rl.run import POLICY
from thz_bench.runner.entry import SAMPLES, WRAPPERS, Entry, parse_entry
from thz_bench.runner.models import POWER_CONTROL
from thz_bench.runner.players import code_of, note_of
from thz_bench.runner.pools import Worker
from thz_bench.runner.run import request_for
from thz_bench.suites import Suite
from thz_bench.suites.suite import require_suited, suits
from thz_gym.envs.registration import BUILT_IN_IDS, built_in_ids, record_of
from thz_gym.support.messages import InputError, unknown_name

_SAMPLES = (8, 32)


def default_specs(suite: Suite) -> list[str]:
    """Every solver, rule and shipped policy that fits the suite, and some at several budgets."""
    p = suite.parameters
    specs = list(dict.fromkeys(suite.kind.default_entries(p)))
    specs = [spec for spec in specs if suite.objective or not takes_reward(spec)]
    specs += [name for name in RULES if _can_play(RULES[name], _env_of_rule(name, suite), suite)]
    cards = [
        card for card in shipped() if _can_play(partial(_require_fit, card), card.env_id, suite)
    ]
    cards = [card for card in cards if p.unequal or not card.parameters.unequal]
    specs += [card.name for card in cards]
    sampling = [card.name for card in cards if card.trained_by.takes_samples]
    return specs + [f"{name}:{SAMPLES}={count}" for count in _SAMPLES for name in sampling]


def _can_play(check: Callable[[Any], object], env_id: str, suite: Suite) -> bool:
    """Whether the environment suits the suite, and passes a player's own check."""
    if not suits(env_id, suite):
        return False
    env = suite.kind.make_env(env_id, suite.cases[0].instance)
    try:
        check(env)
    except InputError:
        return False
    return True


def _require_fit(card: PolicyCard, env: Any) -> None:
    load_policy(card.name).require_fit(env)


def select(
    suite: Suite,
    ours: Sequence[str],
    agents: Sequence[str],
    seed: int,
    *further_seeds: int,
    load: Callable[[Entry, Suite], Entry] | None = None,
) -> list[Entry]:
    """The entries that these specs name: solvers, rules or shipped policies, then users' own.

    One that may draw random numbers comes again for each further seed. A user's entry is loaded in
    a worker, so that its code never runs in this process, unless `load` does that.
    """
    parsed = [parse_entry(spec, "solver") for spec in ours]
    parsed += [parse_entry(spec) for spec in agents]
    entries = []
    for entry, spec in zip(parsed, [*ours, *agents], strict=True):
        if entry.kind == "model" and entry.target in _known_names():
            entry = parse_entry(spec, "solver")  # A shipped policy is as likely to be an --agent.
        entry = _with(entry, seed=seed)
        if entry.users:
            entries += [(load or _loaded_apart)(_checked(one), suite) for one in _runs_in(entry)]
        else:
            found = [one.with_environment() for one in _ours(entry, suite)]
            entries += [_with(one, code=code_of(one)) for one in found]
    entries = [entry for place, entry in enumerate(entries) if entry not in entries[:place]]
    for entry in entries:
        if not entry.users:  # A worker has checked those.
            require_suited(entry.name, entry.env_id, suite)
    require_distinct(entries)
    return entries + [_with(e, seed=seed) for seed in further_seeds for e in entries if _draws(e)]


def require_ours(specs: Sequence[str]) -> None:
    """Raise `InputError` unless each names an entry of ours."""
    for spec in specs:
        _require_known(parse_entry(spec, "solver").target)


def _require_known(target: str) -> None:
    if target not in _known_names():
        hint = " For your own code, use --agent." if set(":./") & set(target) else ""
        raise InputError(unknown_name("solver", target, _known_names()) + hint)


def require_distinct(entries: Sequence[Entry]) -> None:
    """Raise `InputError` if two of these have one name."""
    for name, count in Counter(entry.name for entry in entries).items():
        if count > 1:
            raise InputError(f"{count} entries are called {name}. Give each its own :name=NAME.")


def with_known_facts(entry: Entry, suite: Suite) -> Entry:
    """A stored entry. If it is built in, what the package knows of it replaces what it claims."""
    card = next((card for card in shipped() if card.name == entry.target), None)
    facts: dict[str, Any] = {"kind": "solver", "offline": False, "note": "", "env_id": None}
    if entry.target in SOLVERS:
        facts["env_id"] = entry.env_id or suite.kind.solver_env_id
    elif entry.target in planners():
        facts |= {"offline": True, "env_id": planners()[entry.target][0].env_id}
    elif entry.target in RULES:
        facts |= {"kind": "rule", "env_id": _env_of_rule(entry.target, suite)}
    elif card is not None:
        facts |= {"kind": "shipped", "env_id": card.env_id, "note": note_of(card, suite)}
        if entry.version == thz_gym.__version__:  # Another release may have trained it longer.
            facts["steps"] = card.steps
    else:
        return entry
    if entry.env_id not in (None, *BUILT_IN_IDS) and entry.target not in SOLVERS:
        base = record_of(facts["env_id"])  # It played a user's variant of this one.
        facts |= {"env_id": entry.env_id, "solved_for_agent": base.solved_for_agent}
    return _with(entry, **facts)


def _draws(entry: Entry) -> bool:
    """Whether its seed may matter. The seeds of a family or a policy are those of its training."""
    if entry.kind == "rule":
        return RULES[entry.target].takes_seed
    if entry.target in planners():
        return planners()[entry.target][1].takes_seed
    if entry.family or entry.kind not in ("solver", "callable"):
        return False
    if entry.target in SOLVERS:
        return (
            "_rng" not in inspect.signature(pkgutil.resolve_name(SOLVERS[entry.target])).parameters
        )
    return not entry.steps


def _ours(entry: Entry, suite: Suite) -> list[Entry]:
    if entry.target in SOLVERS:
        if "reward" in entry.options and takes_reward(entry.target):
            raise InputError(f"{entry.target} follows the suite's objective. Leave out reward=.")
        check_typed_options(entry.target, entry.options)
        env_id = entry.env_id or suite.kind.solver_env_id
        return [_with(entry, env_id=env_id, settings=settings_of(entry.target, entry.options))]
    if entry.target in planners():
        return [_planner(entry, *planners()[entry.target])]
    _require_known(entry.target)
    if entry.target in RULES:
        if entry.options:
            raise InputError(f"{entry.target} takes no options, but was given {entry.options}.")
        env_id = _env_of_rule(entry.target, suite)
        if entry.env_id and record_of(entry.env_id).action == RULES[entry.target].action:
            env_id = record_of(entry.env_id).base_id
        return [_playing(_with(entry, kind="rule"), env_id)]
    cards = [card for card in shipped() if entry.target in (card.name, card.family)]
    return [_shipped(entry, card, suite) for card in cards]


def _planner(entry: Entry, problem: Problem, planner: Planner) -> Entry:
    known = settings_of(planner.plan, {})
    if unknown := sorted(entry.options.keys() - known):
        but = f" but {', '.join(known)}" * bool(known)
        raise InputError(f"{entry.target} takes no options{but}, not {unknown[0]!r}.")
    planner.plan(planner.trivial(), **entry.options)
    return _playing(_with(entry, offline=True, settings=known | entry.options), problem.env_id)


def _shipped(entry: Entry, card: PolicyCard, suite: Suite) -> Entry:
    if not card.fits(suite.parameters):
        raise InputError(f"{card.name} was trained at another size than {suite.name} has.")
    if unknown := sorted(entry.options.keys() - {SAMPLES}):
        raise InputError(f"{entry.target} takes no options but {SAMPLES}, not {unknown[0]!r}.")
    budget = ""
    if entry.options:
        budget = f":{SAMPLES}={load_policy(card.name, **entry.options).samples}"
    renamed = entry.name != entry.target + budget
    return _with(
        _playing(entry, card.env_id),
        kind="shipped",
        name=f"{entry.name} {card.seed}" if renamed else card.name + budget,
        target=card.name,
        family=entry.name if renamed else card.family + budget,
        steps=card.steps,
        note=note_of(card, suite),
        settings={SAMPLES: 1, **entry.options},
    )


def _runs_in(entry: Entry) -> list[Entry]:
    """The entry itself, or for the folder of a comparison each of its runs, in their families."""
    folder = Path(entry.target)
    if entry.kind != "model" or (folder / POLICY).exists():
        return [entry]
    names = (re.fullmatch(r"(.+)-(\d+)", path.parent.name) for path in folder.glob(f"*/{POLICY}"))
    runs = sorted((name[1], int(name[2]), name[0]) for name in names if name)
    is_named, families = entry.name != parse_entry(entry.target).name, {run[0] for run in runs}
    found = []
    for family, seed, name in runs:
        label = f"{family} (trained)"
        if given := entry.family or (entry.name if is_named else None):
            label = f"{given} {family}" if len(families) > 1 else given
        found.append(_with(entry, target=str(folder / name), name=f"{label} {seed}", family=label))
    return found or [entry]


def _checked(entry: Entry) -> Entry:
    """A user's entry, with a model's file as its target."""
    if entry.kind == "model":
        paths = [
            Path(entry.target),
            Path(f"{entry.target}.zip"),
            Path(entry.target, POLICY),
        ]
        is_word = re.fullmatch(r"[\w-]+", entry.target) is not None
        if not (files := [path for path in paths if path.is_file()]):
            raise InputError(
                f"There is no file {entry.target}. --agent takes a saved model, as "
                "model.zip@ENV_ID, or module:callable."
                + f" {unknown_name('solver', entry.target, _known_names())}"
                * is_word
            )
        if unknown := sorted(entry.options.keys() - {WRAPPERS, SAMPLES, POWER_CONTROL}):
            raise InputError(
                f"A saved model takes no options but {WRAPPERS}, {SAMPLES} and {POWER_CONTROL}, "
                f"not {unknown[0]!r}."
            )
        if files[0].suffix != SUFFIX and SAMPLES in entry.options:
            raise InputError(f"{SAMPLES} is for the folder or policy file of --algo reinforce.")
        if files[0].suffix != SUFFIX or WRAPPERS in entry.options:
            require_extra("rl", "Entering a Stable-Baselines3 model")
        entry = _with(entry, target=str(files[0]))
    return entry


def _loaded_apart(entry: Entry, suite: Suite) -> Entry:
    with closing(Worker()) as worker:
        reply = worker.ask(request_for(entry, suite), 0.0)
    if "failure" in reply:
        cause = reply["failure"]["message"].removeprefix("InputError: ")
        raise InputError(f"Cannot load {entry.target}: {cause}")
    if reply["note"]:
        print(f"{entry.name}: {reply['note']}.", file=sys.stderr)
    return Entry(**reply)


def _env_of_rule(name: str, suite: Suite) -> str:
    """The built-in environment in which a rule plays a suite, or else any that it plays."""
    plays = built_in_ids(lambda record: record.action == RULES[name].action)
    return next((env_id for env_id in plays if suits(env_id, suite)), plays[0])


def _playing(entry: Entry, env_id: str) -> Entry:
    """The entry in this environment, or in the variant of it that the user named."""
    if entry.env_id is not None and record_of(entry.env_id).base_id != env_id:
        raise InputError(f"{entry.target} plays {env_id} here, not {entry.env_id}.")
    return _with(entry, env_id=entry.env_id or env_id)


def _known_names() -> list[str]:
    policies = [name for card in shipped() for name in (card.family, card.name)]
    return list(dict.fromkeys([*SOLVERS, *planners(), *RULES, *policies]))


def _with(entry: Entry, **changes: Any) -> Entry:
    return entry.model_copy(update=changes)
