"""Run one task in this process: `python -m benchmarks.child FOLDER TASK ARGUMENTS`."""

import importlib
import json
import sys
import time
from pathlib import Path


def main(folder: str, task: str, arguments: str) -> None:
    module, _, name = task.partition(".")
    function = getattr(importlib.import_module(f"benchmarks.tasks.{module}"), name)
    Path(folder, "started").touch()
    start = time.perf_counter()
    values = function(**json.loads(arguments))
    Path(folder, "values").write_text(json.dumps({"seconds": time.perf_counter() - start} | values))


if __name__ == "__main__":
    main(*sys.argv[1:])
