"""The untrained control of a run: the same network, with sensible constants and nothing learnt.

A network's first weights are chosen so that it explores well, and some play absurdly: they use
blocked links, or never take off again. Beside those, any training would look like a large gain.
"""

from dataclasses import replace

from thz_bench.policies.networks import mlp
from thz_bench.policies.portable import Policy
from thz_bench.rl.learner import learner_type
from thz_bench.rl.run import Run


def control(run: Run) -> Policy:
    """The network with which a run starts, before any warm start, under its control's constants."""
    weights = dict(learner_type(run)(run).weights())
    own = run.trained_by.settings.ranges()
    kept = {k: x for k, x in (run.hyperparameters or {}).items() if k in own}
    card = replace(run, warm_start=False, hyperparameters=kept).card(0, 0)
    if shared := card.network_record:
        adjust = card.trained_by.control or shared.control
    elif run.description.power_control:
        adjust = mlp.spend_whole_budgets
    else:
        adjust = mlp.CONTROLS.get(run.record.action) if run.network == "mlp" else None
    if adjust:
        adjust(weights, run.description)
    return Policy(card, weights, run.description)
