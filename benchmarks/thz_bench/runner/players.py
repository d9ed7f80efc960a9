"""Inside a worker: loading an entry of any kind, a user's `module:callable` too, ready to play."""

import hashlib
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

from pdd_agent import PDDAgent, plan_fleet
from pdd_agent.agents.rules import RULES
from pdd_agent.registry import check_options, solve_quietly
from thz_bench.policies import Policy, PolicyCard, load_policy
from thz_bench.policies.portable import SUFFIX
from thz_bench.provenance import module_of, release_of, settings_of
from thz_bench.rl.saved import SavedModel
from thz_bench.runner import callables
from thz_bench.runner.descriptions import policy_description
from thz_bench.runner.entry import Entry
from thz_bench.runner.episodes import actor_of, make_env, play_episode, require_suited
from thz_bench.runner.models import LoadedModel, load_entry, require_spaces
from thz_bench.suites import Case, Suite
from thz_bench.suites.kinds import Kind
from thz_bench.suites.replay import log_of
from thz_bench.suites.scoring import Answer
from thz_gym import PRESETS, Parameters
from thz_gym.envs.registration import FLEET, JOINT
from thz_gym.support.messages import InputError


def player_of(entry: Entry, case: Case) -> Callable[[], Answer]:
    """Do what need not be timed, and return the function that answers the case."""
    if (release := _release(entry)) != entry.release:
        raise InputError(f"This machine now has thz-gym {release}, not {entry.release}.")
    model = load_entry(entry, case) if entry.kind == "model" else None
    if code_of(entry, model) != entry.code:
        raise InputError(f"{entry.public().target} is not what the run started with.")
    if entry.offline:
        planner = _unwrapped(entry) if entry.users else partial(plan_fleet, **entry.options)
        plan, episode = callables.seeded(planner, entry.seed), case.episode
        return lambda: log_of(episode, plan(episode))
    if entry.env_id is not None:
        env = model.env if model else make_env(entry.env_id, case)
        act = actor_of(model.policy if model else _policy(entry, env, entry.env_id), env)
        return lambda: play_episode(env, act, case, entry.seed)
    scenario = case.scenario
    if entry.kind == "callable":
        solve = callables.solver_of(_unwrapped(entry), entry.seed)
        return lambda: [solve(scenario)]
    check_options(entry.target, entry.options)  # Imports the solver.
    return lambda: [solve_quietly(scenario, entry.target, entry.seed, **entry.options).decision]


def describe(entry: Entry, suite: Suite) -> Entry:
    """A user's entry, with what only loading it can tell: its environment, steps and digest."""
    model = load_entry(entry, suite.cases[0]) if entry.kind == "model" else None
    agent = model.policy if model else _unwrapped(entry)
    env_id = entry.env_id or getattr(agent, "env_id", None)
    offline = suite.kind is Kind.FLEET and callables.is_planner(agent)
    if offline and env_id not in (None, FLEET):
        raise InputError(f"A planner's actions are played in {FLEET}. Leave out @{env_id}.")
    if env_id is None and (offline or callables.is_policy(agent)):
        env_id = suite.kind.env_id or JOINT
    require_suited(entry.name, env_id, suite)
    if model is None and env_id is not None and hasattr(agent, "observation_space"):
        require_spaces(agent, make_env(env_id, suite.cases[0]), env_id)
    card = agent.card if isinstance(agent, Policy | SavedModel) else None
    steps = entry.steps or (card.steps if card else getattr(agent, "num_timesteps", None))
    notes = [card and note_of(card, suite), isinstance(agent, SavedModel) and agent.note]
    note = "; ".join(text for text in notes if text)
    changes = {"env_id": env_id, "steps": steps, "note": note, "code": code_of(entry, model)}
    changes |= {"method": policy_description(card) if card else "", "offline": offline}
    if model is None and callable(found := callables.find(entry.target)):
        changes["settings"] = settings_of(found, entry.options)
    return Entry(**{**dict(entry), **changes}).with_environment()


def note_of(card: PolicyCard, suite: Suite) -> str:
    """What a reader must know of a policy's training to judge its row."""
    notes = ["warm start by imitating the oracle"] if card.warm_start else []
    notes += [f"trained on {card.variant.summary}"] if card.variant else []
    if card.parameters != suite.parameters:
        presets = (name for name in PRESETS if Parameters.preset(name) == card.parameters)
        notes.append(f"trained on {next(presets, 'other parameters')}")
    return "; ".join(notes)


def code_of(entry: Entry, model: LoadedModel | None = None) -> str:
    """An entry's `code`: all that it runs, as this process first saw it."""
    content = model.content if model else b""
    if entry.kind == "shipped":
        content = (files("thz_bench.policies") / "data" / f"{entry.target}{SUFFIX}").read_bytes()
    named = [entry.target] * (entry.kind == "callable") + [entry.env_id or ""] * entry.own_env
    content += "".join(map(callables.fingerprint_of_file, named)).encode()
    digest = f" {hashlib.sha256(content).hexdigest()[:12]}" if content else ""
    return _release(entry) + digest


def _release(entry: Entry) -> str:
    """From the modules in which the entry starts. A user's code may call any solver or policy."""
    if entry.users:
        return release_of(__name__)
    if entry.offline:
        return release_of(plan_fleet.__module__, log_of.__module__)
    if entry.kind == "solver" and entry.env_id is None:
        return release_of(module_of(entry.target))
    player = {"solver": PDDAgent, "shipped": load_policy}.get(entry.kind) or RULES[entry.target]
    return release_of(player.__module__, play_episode.__module__)


def _policy(entry: Entry, env: Any, env_id: str) -> Any:
    match entry.kind:
        case "solver":
            import scipy.optimize  # noqa: F401  # PDDAgent would import it inside the timed part.

            return PDDAgent(env, entry.target, entry.seed, **entry.options)
        case "rule":
            return RULES[entry.target](env)
        case "shipped":
            return load_policy(entry.target, env, **entry.options)
        case _:
            policy = callables.policy_of(_unwrapped(entry), env)
            require_spaces(policy, env, env_id)
            return policy


def _unwrapped(entry: Entry) -> Any:
    return callables.unwrap(callables.find(entry.target), entry.options)
