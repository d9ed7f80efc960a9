"""The network for Offload: the same small one scores each server, and another the IoT's CPU."""

from collections.abc import Mapping

from thz_bench.policies.networks.layers import Layers, Tensor
from thz_gym.envs.offload.observation import OF_SERVERS, OF_THE_IOT, amounts

_WIDTH = 32
_LONGEST = 12.0  # of an input, in the observation's unit. Longer times are all but equally bad.
_SHARPNESS = 6.0  # of the first policy: a logit for each unit of delay


def scores(net: Layers, seen: Mapping[str, Tensor], n_actions: int) -> Tensor:
    """(B, actions) Logits: minus the delay by the last report, plus a learnt correction.

    So the first weights play `least-delay`, and are their own control.
    """
    xp = net.xp
    servers = _inputs(net, xp.stack([seen[name] for name in OF_SERVERS], -1))
    own = _inputs(net, xp.concatenate([seen[n] for n in OF_THE_IOT if n != "last_action"], -1))
    is_home = xp.concatenate([servers[:, :1, :1] * 0 + 1, servers[:, 1:, :1] * 0], 1)
    servers = net.dense("server", xp.concatenate([servers, is_home], -1), _WIDTH)
    servers = _leaky(net, servers + net.dense("iot", own, _WIDTH)[:, None])
    whole = xp.concatenate([own, servers[:, 0], servers.mean(1)], -1)
    whole = _leaky(net, net.dense("whole", whole, _WIDTH))
    servers = net.dense("again", servers, _WIDTH) + net.dense("to_server", whole, _WIDTH)[:, None]
    sent = net.dense("sent", _leaky(net, servers), 1, 0.01)[..., 0]
    kept = net.dense("kept", _leaky(net, net.dense("local", whole, _WIDTH)), 1, 0.01)
    delays = amounts(xp.concatenate([seen["delay"], seen["local_delay"]], -1))
    sharpness = _SHARPNESS * xp.exp(net.vector("sharpness", [0.0]))
    return (sharpness * (xp.concatenate([sent, kept], -1) - delays))[:, :n_actions]


def _leaky(net: Layers, x: Tensor) -> Tensor:
    """With a plain ReLU, most units die in a long training."""
    return net.xp.maximum(x, 0.1 * x)


def _inputs(net: Layers, shown: Tensor) -> Tensor:
    """Each value as it is shown, and as the amount behind it, in which delays add up."""
    return net.xp.concatenate([shown, 0.4 * amounts(shown).clip(max=_LONGEST)], -1)
