"""The examples run, and their bounds enclose optima that are known another way."""

import numpy as np
import pytest

from examples import farmer, hydrothermal, inventory, newsvendor, pyramid, reservoirs


@pytest.mark.parametrize(
    ("example", "line"),
    [
        (newsvendor, "471.250   474.167"),
        (farmer, "between 108390.00 and 108390.00"),
        (pyramid, "0.4583 0.7500"),
        (inventory, "34407.02   34736.42"),
        (hydrothermal, "month  inflow"),
    ],
)
def test_example_prints_its_known_answer(example, line, capsys):
    example.main()
    printed = capsys.readouterr().out
    assert line in printed
    assert "nan" not in printed


def test_both_ways_to_write_the_stock_agree():
    held, summed = (
        inventory.build(6, stock_as_decision=choice).solve(breakpoints=1)
        for choice in (True, False)
    )
    assert (held.lower, held.upper) == pytest.approx((summed.lower, summed.upper), rel=1e-6)


def test_the_hydrothermal_policy_balances_the_measured_water():
    policy = hydrothermal.build(4).solve(breakpoints=0).policy
    inflow = 0.8 * hydrothermal.usual_inflow(4)
    plan = policy.decide({"inflow": inflow})
    outflow = (plan["release"] + plan["spill"]).sum(axis=0)
    gained = inflow.sum(axis=0) + np.array([0, outflow[0], 0]) - outflow
    assert plan["stored"][-1] == pytest.approx(hydrothermal.CAPACITY / 2 + gained, abs=1e-4)


def test_the_demo_brackets_its_extensive_form_on_a_short_horizon(monkeypatch, capsys):
    short = reservoirs.build(3)
    exact, result = short.solve(route="extensive form"), short.solve(gap=0.01, route="sddp")
    assert result.lower - 1e-3 <= exact.upper <= result.upper + 1e-3
    monkeypatch.setattr(reservoirs, "model", reservoirs.build(6))
    reservoirs.main()
    assert "nan" not in capsys.readouterr().out
