"""MSPFormat problems on the command line."""

import os

import pytest
from files.msp_tools import example, write


@pytest.fixture(autouse=True)
def tank(folder):
    write(folder, *example())


def test_every_command_takes_a_pair(cli, folder):
    solved = cli("solve tank --json --processes 1 --save tank.policy").json()
    assert (solved["lower"], solved["upper"]) == pytest.approx((25, 25))
    assert 'Model "tank"' in cli("info tank.lattice.json").out
    (folder / "seen.csv").write_text("price[0],price[1],demand[0],demand[1]\n5,5,6,6\n")
    run = cli("simulate tank.problem.json tank.policy --history seen.csv --json").json()
    assert run["mean"] == pytest.approx(6 * 3 + 3 * 5)
    assert cli("export . tank.mps --route extensive").status == 0
    assert "fill" in (folder / "tank.mps").read_text()


@pytest.mark.parametrize("kind", ["problem", "lattice"])
def test_no_output_replaces_either_file(cli, folder, kind):
    file = folder / f"tank.{kind}.json"
    before = file.read_bytes()
    os.link(file, "alias.mps")
    for line in (f"solve tank --save {file.name}", "export tank.problem.json alias.mps"):
        ended = cli(line)
        assert ended.status == 2 and "it is an input" in ended.err
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("solve tank --maximize", "states its own sense"),
        ("info tank --core smps/pellets.cor", "is an MSPFormat problem"),
        ("info tonk.problem.json", "no MSPFormat files"),
        ("info smps/pellets", "both SMPS and MSPFormat"),
    ],
)
def test_refusals(cli, folder, line, said):
    write(folder / "smps", *example(), stem="pellets")
    ended = cli(line)
    assert ended.status == 2 and said in ended.err
    assert cli("info smps/pellets.cor").status == cli("info smps/pellets.problem.json").status == 0
