"""Inside a worker: from an entry, such as a user's `module:callable`, to its player."""

import hashlib
from functools import partial
from importlib.resources import files
from typing import Any

from thz_bench.policies import Policy, PolicyCard, load_policy
from thz_bench.policies.portable import SUFFIX
from thz_bench.problems.playing import Acting, Player, Solving, built_in, takes_reward
from thz_bench.provenance import module_of, release_of, settings_of
from thz_bench.rl.saved import SavedModel
from thz_bench.runner import callables
from thz_bench.runner.descriptions import policy_description
from thz_bench.runner.entry import Entry
from thz_bench.runner.models import (
    POWER_CONTROL,
    LoadedModel,
    env_keywords,
    load_entry,
    require_spaces,
)
from thz_bench.suites import Case, Suite
from thz_bench.suites.suite import require_suited
from thz_gym import PRESETS, Parameters
from thz_gym.envs.scoring import minus_mean_delay
from thz_gym.support.messages import InputError


def player_of(entry: Entry, case: Case, found: Any = None) -> Player:
    """Load an entry for this case. Raises `InputError` if its code has changed.

    An entry that a program gave as an object has no target, and comes with that object as `found`.
    """
    if (release := _release(entry)) != entry.release:
        raise InputError(f"This machine now has thz-gym {release}, not {entry.release}.")
    model = load_entry(entry, case) if entry.kind == "model" else None
    if code_of(entry, model) != entry.code:
        raise InputError(f"{entry.public().target} is not what the run started with.")
    if entry.kind in ("solver", "rule"):
        return built_in(entry.target, entry.options, entry.env_id, entry.seed, case.objective)
    if entry.offline or entry.env_id is None:
        reward = case.objective.bound if case.objective else minus_mean_delay
        return Solving(callables.seeded(_unwrapped(entry, found), entry.seed, reward))
    if model is not None:
        return Acting(entry.env_id, lambda _env: model.policy, entry.seed, model.env)
    keywords = {POWER_CONTROL: True} if entry.power_control else {}
    return Acting(
        entry.env_id, partial(_policy, entry, entry.env_id, found), entry.seed, None, keywords
    )


def sees_objective(entry: Entry, found: Any = None) -> bool:
    """Whether its answers may change with a case's objective."""
    if entry.kind != "callable":
        return takes_reward(entry.target)
    return callables.takes(_unwrapped(entry, found), "reward")


def loaded(entry: Entry, suite: Suite, found: Any = None) -> Entry:
    """A user's entry, with what only loading it can tell: its environment, steps and digest."""
    model = load_entry(entry, suite.cases[0]) if entry.kind == "model" else None
    agent = model.policy if model else _unwrapped(entry, found)
    env_id = entry.env_id or getattr(agent, "env_id", None)
    problem = suite.kind
    offline = bool(problem.planners) and callables.asks_for(agent, problem.key)
    if offline and env_id not in (None, problem.env_id):
        raise InputError(
            f"A planner's actions are played in {problem.env_id}. Leave out @{env_id}."
        )
    if env_id is None and (offline or callables.is_policy(agent)):
        env_id = problem.env_id
    require_suited(entry.name, env_id, suite)
    card = agent.card if isinstance(agent, Policy | SavedModel) else None
    if (keywords := env_keywords(entry, card)) and (offline or env_id is None):
        raise InputError(f"{POWER_CONTROL} is for a policy. A solver chooses every power anyway.")
    if model is None and env_id is not None and (keywords or hasattr(agent, "observation_space")):
        _fitted(agent, problem.make_env(env_id, suite.cases[0].instance, **keywords), env_id)
    steps = entry.steps or (card.steps if card else getattr(agent, "num_timesteps", None))
    notes = [card and note_of(card, suite), isinstance(agent, SavedModel) and agent.note]
    note = "; ".join(text for text in notes if text)
    changes = {"env_id": env_id, "steps": steps, "note": note, "code": code_of(entry, model)}
    changes |= {"method": policy_description(card) if card else "", "offline": offline}
    changes["power_control"] = bool(keywords)
    if model is None and callable(source := _source(entry, found)):
        changes["settings"] = settings_of(source, entry.options)
    return Entry(**{**dict(entry), **changes}).with_environment()


def note_of(card: PolicyCard, suite: Suite) -> str:
    """What a reader must know of a policy's training to judge its row."""
    notes = [f"warm start by imitating {card.teacher}"] if card.warm_start else []
    notes += [f"trained on {card.variant.summary}"] if card.variant else []
    if card.parameters != suite.parameters:
        presets = (name for name in PRESETS if Parameters.preset(name) == card.parameters)
        notes.append(f"trained on {next(presets, 'other parameters')}")
    notes += ["cannot see that nodes differ"] * card.is_blind_to(suite.parameters)
    return "; ".join(notes)


def code_of(entry: Entry, model: LoadedModel | None = None) -> str:
    """An entry's `code`: all that it runs, as this process first saw it."""
    content = model.content if model else b""
    if entry.kind == "shipped":
        content = (files("thz_bench.policies") / "data" / f"{entry.target}{SUFFIX}").read_bytes()
    named = [entry.target] * (entry.kind == "callable") + [entry.env_id or ""] * entry.own_env
    content += "".join(map(callables.fingerprint_of_file, filter(None, named))).encode()
    digest = f" {hashlib.sha256(content).hexdigest()[:12]}" if content else ""
    return _release(entry) + digest


def _release(entry: Entry) -> str:
    """From the modules in which the entry starts. A user's code may call any solver or policy."""
    if entry.users:
        return release_of(__name__)
    if entry.env_id is None:
        return release_of(module_of(entry.target))
    return release_of(built_in.__module__, *[load_policy.__module__] * (entry.kind == "shipped"))


def _policy(entry: Entry, env_id: str, found: Any, env: Any) -> Any:
    if entry.kind == "shipped":
        return load_policy(entry.target, env, **entry.options)
    return _fitted(callables.policy_of(_unwrapped(entry, found), env), env, env_id)


def _fitted(policy: Any, env: Any, env_id: str) -> Any:
    """A policy of ours with shared weights plays any size."""
    if isinstance(policy, Policy):
        return policy.for_env(env)
    require_spaces(policy, env, env_id)
    return policy


def _source(entry: Entry, found: Any) -> Any:
    return callables.find(entry.target) if found is None else found


def _unwrapped(entry: Entry, found: Any) -> Any:
    options = {key: value for key, value in entry.options.items() if key != POWER_CONTROL}
    return callables.unwrap(_source(entry, found), options)
