"""`foldwise simulate`."""

from argparse import Namespace

from foldwise.cli import console, paths
from foldwise.fileio.tables.outcomes import read_outcomes
from foldwise.policies import load_policy


def run(arguments: Namespace) -> int:
    model = paths.read_model(arguments)
    policy, history = load_policy(arguments.policy), None
    if arguments.history is not None:
        history = read_outcomes(
            arguments.history,
            policy.inputs,
            policy.decisions,
            encoding=arguments.encoding,
            decimal=arguments.decimal,
            sheet=arguments.sheet,
        ).arrays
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
