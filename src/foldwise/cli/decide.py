"""`foldwise decide`."""

import re
from argparse import Namespace

from foldwise.cli import console, paths
from foldwise.errors import OutcomeError
from foldwise.fileio.atomic import replacing
from foldwise.fileio.outcomes import format_table, read_outcomes
from foldwise.policies import load_policy


def run(arguments: Namespace) -> int:
    paths.check_targets([arguments.output], [arguments.policy, arguments.outcomes])
    policy = load_policy(arguments.policy)
    seen = read_outcomes(
        arguments.outcomes, policy.inputs, encoding=arguments.encoding, decimal=arguments.decimal
    )
    try:
        table = format_table(policy.decide(seen, clip=arguments.clip))
    except OutcomeError as error:
        # Arrays count their rows from 0, and people with a file in front of them from 1.
        text = re.sub(r"^In row (\d+)", lambda row: f"in outcome {int(row[1]) + 1}", str(error))
        raise OutcomeError(f'"{arguments.outcomes}": {text}') from error
    if arguments.output is None:
        console.answer(table.removesuffix("\n"))
    else:
        with replacing(arguments.output) as stream:
            # Without the mark, spreadsheets read other letters in a local code page.
            stream.write(table.encode("ascii" if table.isascii() else "utf-8-sig"))
    return 0
