"""Compare affine, axial and general rules on random power systems.

Each solve is saved as it ends, so the same command resumes a stopped run. The report covers
every series, each with those of its first INSTANCES instances that are complete.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import foldwise as fw
from study.findings import Findings
from study.report import write_report
from study.running import pending, run
from study.series import FULL, QUICK
from study.store import Store


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m study", description=__doc__)
    add = parser.add_argument
    add("--series", nargs="+", choices=list(FULL), default=list(FULL), help="default: all")
    add("--instances", type=int, help="default: 100, or 4 with --quick")
    add("--seed", type=int, default=0)
    add("--out", type=Path, help="default: out/study, or out/study-quick with --quick")
    add("--quick", action="store_true", help="smaller series, for about a minute")
    add("--scheduler", help="the address of a Dask scheduler; default: local processes")
    add("--workers", type=int, help="solves at a time; default: one a core")
    add("--report-only", action="store_true", help="solve nothing, and report what is complete")
    options = parser.parse_args(arguments)
    if options.instances is None:
        options.instances = 4 if options.quick else 100
    if options.instances < 1 or options.seed < 0:
        parser.error("--instances counts from 1, and --seed from 0")
    options.out = options.out or Path("out", "study-quick" if options.quick else "study")
    return options


def study(options: argparse.Namespace) -> int:
    """The exit status: 1 if a solve failed, and 130 after Ctrl-C."""
    plan, store = QUICK if options.quick else FULL, Store(options.out, options.seed)
    stopped = False
    if not options.report_only:
        options.out.mkdir(parents=True, exist_ok=True)
        try:
            solves = pending(store, [plan[name] for name in options.series], options.instances)
            run(store, solves, options.scheduler, options.workers)
        except KeyboardInterrupt:
            stopped = True
            print("Stopped. The same command resumes.", file=sys.stderr)
    findings = {name: Findings.read(store, one, options.instances) for name, one in plan.items()}
    if not any(found.instances for found in findings.values()):
        print(f"{options.out} holds no complete instance with these settings.", file=sys.stderr)
        return 130 if stopped else 1
    print(write_report(store, findings))
    print(f"Wrote figure.png, tables.md and solves.csv in {options.out}")
    return 130 if stopped else int(any(found.failures for found in findings.values()))


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        return study(parse(arguments))
    except (fw.FoldwiseError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
