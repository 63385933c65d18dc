"""`foldwise simulate`."""

from argparse import Namespace

from foldwise.cli import console, paths
from foldwise.fileio.outcomes import read_outcomes
from foldwise.policies import load_policy


def run(arguments: Namespace) -> int:
    model = paths.read_model(arguments.model, arguments.maximize)
    policy, history = load_policy(arguments.policy), None
    if arguments.history is not None:
        history = read_outcomes(
            arguments.history, policy.inputs, encoding=arguments.encoding, decimal=arguments.decimal
        )
    with console.diverted():
        simulation = model.simulate(
            policy,
            arguments.samples,
            arguments.seed,
            history=history,
            clip=arguments.clip,
            reoptimize=arguments.reoptimize,
        )
    if not arguments.json:
        console.answer(str(simulation))
        return 0
    keys = "samples mean std interval quantiles objective max_violation violations outside unsolved"
    console.answer_json({key: getattr(simulation, key) for key in keys.split()})
    return 0
