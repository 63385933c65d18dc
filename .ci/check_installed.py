"""The main job, against known values. Run it beside a copy of examples/, outside the checkout."""

import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from numpy.testing import assert_allclose

import foldwise as fw
from examples import inventory, newsvendor

# Fill the silo (20,000), then top up towards 80 tonnes in autumn (9,750 or 15,500, evenly).
PELLETS_OPTIMUM = 32_625


def check_contents() -> None:
    assert Path(fw.__file__).is_relative_to(sys.prefix), f"{fw.__file__} is not the installed copy"
    others = {
        file.as_posix()
        for file in metadata.files("foldwise")
        if not (file.parts[0] == "foldwise" and file.suffix in (".py", ".pyc"))
        and not file.parts[0].endswith(".dist-info")
    }
    wanted = {"../../../bin/foldwise", "foldwise/py.typed", "foldwise/reporting/report.css"}
    assert others == wanted, f"missing or stray: {others ^ wanted}"


def check_python_model() -> None:
    result = newsvendor.model.solve(breakpoints=3)
    assert_allclose([result.lower, result.upper], [471.25, 2845 / 6], rtol=1e-6)
    result.policy.save("news.policy")
    policy = fw.load_policy("news.policy")
    assert_allclose(policy.decide({"demand": 95})["back"], 15, rtol=1e-6)
    assert newsvendor.model.simulate(policy, 1000).max_violation < 1e-6
    result.report("news.html")
    assert "471.25" in Path("news.html").read_text(encoding="utf-8")


def check_command_line() -> None:
    command = [Path(sys.executable).with_name("foldwise"), "solve", "examples/smps", "--json"]
    record = json.loads(subprocess.check_output(command))
    assert_allclose([record["lower"], record["upper"]], PELLETS_OPTIMUM, rtol=1e-6)
    assert_allclose(record["first_stage"]["BUY1"], 100, rtol=1e-6)


def check_worker_processes() -> None:
    events = set()
    sys.addaudithook(lambda event, _: events.add(event))
    result = inventory.model.solve(breakpoints=3)
    assert "subprocess.Popen" in events, "the solve was too small to start a worker"
    assert_allclose([result.lower, result.upper], [34407.0172, 34736.4181], rtol=1e-6)


if __name__ == "__main__":
    for check in check_contents, check_python_model, check_command_line, check_worker_processes:
        check()
        print(f"{check.__name__}: passed")
