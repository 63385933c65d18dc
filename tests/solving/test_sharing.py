"""Whose step comes next, with made-up methods whose bounds are known."""

from types import SimpleNamespace

import pytest

from foldwise.solving.method import Bid
from foldwise.solving.sharing import _next, _Runner, _shares


@pytest.mark.parametrize(("sampling", "leader"), [(False, "rules"), (True, "sddp")])
def test_sampling_is_not_starved_while_its_bounds_stand_still_between_looks(sampling, leader):
    rules = _Runner("rules", iter(()), Bid(4e5, 4e5), [(2e5, 100.0), (4e5, 25.0)])
    sddp = _Runner("sddp", iter(()), Bid(4e3, 4e5, sampling=sampling), [(2e5, 50.0), (4e5, 50.0)])
    shares = _shares([rules, sddp], SimpleNamespace(width=20.0, gap=0.2))
    assert max(shares, key=shares.get).route == leader


@pytest.mark.parametrize(("gap_asked", "route"), [(0.01, "rules"), (1e-9, "sddp")])
def test_a_method_that_is_nearly_there_is_not_kept_waiting(gap_asked, route):
    rules = _Runner("rules", iter(()), Bid(80_000, 90_000), [(20_000, 800.0), (90_000, 140.0)])
    sddp = _Runner("sddp", iter(()), Bid(30_000, 5_000))
    bounds = SimpleNamespace(width=140.0, gap=0.016, has_policy=True)
    session = SimpleNamespace(bounds=bounds, options=SimpleNamespace(tolerance=gap_asked))
    assert _next(session, [rules, sddp]).route == route
