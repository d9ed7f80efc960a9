"""The process that trains one run of a comparison, or measures one reference.

As in `runner.worker`, requests and replies are lines of JSON.
"""

import os
import sys
import traceback
from dataclasses import asdict
from pathlib import Path
from typing import Any

from thz_bench.policies.card import Provenance
from thz_bench.rl.curve import Measured, measure
from thz_bench.rl.run import UNTRAINED, Run
from thz_bench.runner.pools import failure, served
from thz_gym.files.results import parameters_from_json
from thz_gym.support.importing import explained, is_users_fault
from thz_gym.support.messages import InputError


def answer(request: dict[str, Any]) -> dict[str, Any]:
    """The reply to a request. Whatever goes wrong becomes a failure."""
    try:
        if not Path(request["marker"]).exists():
            raise InputError(
                f"A worker cannot see {Path(request['marker']).parent}. Training on a cluster "
                "needs an --out that every worker has at the same path."
            )
        if Path(request["cwd"]).is_dir():  # A user's modules are found there.
            os.chdir(request["cwd"])
        settings = request["run"]
        run = Run(**settings | {"parameters": parameters_from_json(settings["parameters"])})
        if changed := Provenance(**request["provenance"]).changed_in(run.provenance):
            raise InputError(f"Its {changed} has changed since the comparison began.")
        if "role" in request:
            return {"measured": asdict(measure(run, request["role"]))}
        return _train(run, request)
    except (InputError, OSError) as error:
        return failure("error", str(error))
    except Exception as error:
        if not is_users_fault(error):
            traceback.print_exc()
        return failure("error", explained(error))


def _train(run: Run, request: dict[str, Any]) -> dict[str, Any]:
    import torch

    from thz_bench.rl.controls import control
    from thz_bench.rl.learner import ENV_THREADS
    from thz_bench.rl.training import train_against

    def tell(line: str) -> None:
        sys.stderr.write(f"{request['label']} {line}\n")  # One write, so that lines stay whole.

    torch.set_num_threads(request["threads"])
    ENV_THREADS.set(request["threads"])
    folder = Path(request["folder"])
    (folder / UNTRAINED).unlink(missing_ok=True)  # Written last, it marks the folder as complete.
    references = {role: Measured(**one) for role, one in request["references"].items()}
    curve = train_against(references, run, folder, lambda _: None, tell, request["tensorboard"])
    control(run).save(folder / UNTRAINED)
    return {"curve": asdict(curve)}


if __name__ == "__main__":
    with served() as (requests, send):
        for request in requests:
            send(reply=answer(request))
