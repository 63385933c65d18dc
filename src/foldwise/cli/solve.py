"""`foldwise solve`."""

import time
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from foldwise.cli import NO_POLICY, console, paths
from foldwise.errors import FoldwiseError
from foldwise.fileio import endings
from foldwise.policies.policy import load_policy
from foldwise.result import Result

if TYPE_CHECKING:
    from foldwise.estimating import Estimates


def run(arguments: Namespace) -> int:
    result = _solved(arguments)
    # A long solve is not lost to a failure in what follows it.
    try:
        if arguments.save is not None and result.policy is not None:
            result.policy.save(arguments.save)
    finally:
        _show(result, arguments)
    if arguments.save is not None and result.policy is None:
        console.remark("warning", f'There is no policy, so "{arguments.save}" was not written.')
    if arguments.report is not None:
        from foldwise.reporting.report import write_report

        write_report(result._findings(), arguments.report, console.in_shell_words)
    return NO_POLICY if result.policy is None else 0


def _solved(arguments: Namespace) -> Result:
    targets = [(arguments.save, endings.POLICY), (arguments.report, endings.REPORT)]
    if arguments.checkpoint != arguments.save:
        targets.append((arguments.checkpoint, endings.POLICY))
    resume = None if arguments.resume is None else load_policy(arguments.resume)
    model, limit = paths.read_model(arguments, targets), arguments.time_limit
    if limit is not None:
        limit = max(limit - (time.monotonic() - arguments.started), 0.0)
    with console.diverted():
        result = model.solve(
            arguments.breakpoints,
            gap=arguments.gap,
            time_limit=limit,
            hull=arguments.hull,
            route=arguments.route,
            moments=arguments.moments,
            processes=arguments.processes,
            confidence=arguments.confidence,
            seed=arguments.seed,
            executor=arguments.scheduler,
            resume=resume,
            checkpoint=arguments.checkpoint,
        )
    return replace(result, seconds=time.monotonic() - arguments.started)


def _show(result: Result, arguments: Namespace) -> None:
    if arguments.json:
        estimate = _estimate(result, arguments.estimate, arguments.seed)
        console.answer_json(
            _record(result) | ({"estimate": estimate.as_dict()} if estimate else {})
        )
    else:
        console.answer(str(result))
        if estimate := _estimate(result, arguments.estimate, arguments.seed):
            console.answer(f"\n{estimate}")
    if arguments.explain or result.policy is None:
        explanation = console.in_shell_words(result.explain())
        if arguments.json:
            console.aside(explanation)
        else:
            console.answer(f"\n{explanation}")


def _estimate(result: Result, samples: int | None, seed: int) -> "Estimates | None":
    """Sampled estimates if they were asked for. Without them the bounds still stand."""
    if samples is None or result.policy is None:
        return None
    try:
        with console.diverted():
            return result.estimate(samples, seed)
    except FoldwiseError as error:
        console.remark("warning", f"There are no sampled estimates. {error}")
    except KeyboardInterrupt:
        console.remark("warning", "The sampling was interrupted, so there are no estimates.")
    return None


def _record(result: Result) -> dict[str, object]:
    keys = "status", "sense", "lower", "upper", "gap", "seconds", "first_stage", "route", "notes"
    return {key: getattr(result, key) for key in (*keys, "confidence", "guaranteed")}
