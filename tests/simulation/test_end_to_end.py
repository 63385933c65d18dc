import json
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

import foldwise as fw

ELSEWHERE = """
import json, sys
import foldwise as fw
decided = fw.load_policy(sys.argv[1]).decide(json.loads(sys.argv[2]))
solvers = [name for name in ("highspy", "clarabel", "scipy.optimize") if name in sys.modules]
print(json.dumps([decided["burn"].tolist(), solvers]))
"""


def test_from_a_csv_history_to_decisions_in_a_new_process(tmp_path):
    (tmp_path / "shocks.csv").write_text("wet,dry\n-2,1\n0,-1\n3,0\n")
    model = fw.Model("valley")
    law = fw.Discrete.from_csv(tmp_path / "shocks.csv")
    first, second = (model.random(name, law, stage=t) for t, name in enumerate("ab", start=1))
    inflow = model.observable("inflow", 5 + fw.stack([first, 0.5 * first + second]))
    release = model.decision("release", (2, 2), stage=[[1], [2]], lower=0, upper=6)
    burn = model.decision("burn", 2, stage=[1, 2], lower=0)
    model.add(release.cumsum(0) <= inflow.cumsum(0), name="water")
    model.add(release.sum(1) + burn >= 11, name="load")
    model.minimize(burn @ [1, 2])
    policy = model.solve(breakpoints="all").policy
    policy.save(tmp_path / "valley.policy")

    seen = {"inflow": [[[3, 6], [7, 5.5]], [[8, 5], [np.nan, np.nan]]]}
    command = [sys.executable, "-c", ELSEWHERE, tmp_path / "valley.policy", json.dumps(seen)]
    burnt, solvers = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    shocks = {"a": [[-2, 1], [3, 0]], "b": [[3, 0], [np.nan, np.nan]]}
    np.testing.assert_array_equal(burnt, policy.decide(shocks)["burn"])
    assert solvers == []

    run = model.simulate(policy, 300)
    run.paths.filter(like="inflow").to_csv(tmp_path / "past.csv", index=False)
    replay = model.simulate(policy, history=tmp_path / "past.csv")
    assert_allclose(replay["burn"], run["burn"], atol=1e-9)
    assert replay.max_violation < 1e-6
