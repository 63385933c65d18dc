"""Whose step comes next, with made-up methods whose bounds are known."""

from types import SimpleNamespace

import pytest

from foldwise.solving.method import Bid
from foldwise.solving.sharing import _Runner, _shares


@pytest.mark.parametrize(("sampling", "leader"), [(False, "rules"), (True, "sddp")])
def test_sampling_is_not_starved_while_its_bounds_stand_still_between_looks(sampling, leader):
    rules = _Runner("rules", iter(()), Bid(4e5, 4e5), [(2e5, 100.0), (4e5, 25.0)])
    sddp = _Runner("sddp", iter(()), Bid(4e3, 4e5, sampling=sampling), [(2e5, 50.0), (4e5, 50.0)])
    shares = _shares([rules, sddp], SimpleNamespace(width=20.0, gap=0.2))
    assert max(shares, key=shares.get).route == leader
