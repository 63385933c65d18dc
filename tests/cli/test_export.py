import highspy
import pytest

FROM_KNOWN = "import known_models\nmodel = known_models.{}()"


def solved_alone(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs


@pytest.mark.parametrize(
    "options",
    [
        "news.py --breakpoints 3",
        "smps --breakpoints 0",
        "smps --breakpoints all --maximize --hull outer",
        "smps --route extensive",
        "air_conditioners --breakpoints 0",
        "integer_newsvendor --breakpoints 2",
        "quadratic_reservoir --breakpoints 1",
    ],
)
def test_highs_alone_gives_the_reported_bounds(cli, folder, options):
    model, options = options.split(" ", 1)
    if "_" in model:
        (folder / "known.py").write_text(FROM_KNOWN.format(model))
        model = "known.py"
    if "--maximize" in options:
        core = folder / "smps" / "pellets.cor"
        core.write_text(core.read_text().replace("ENDATA", " UP BND BUY3 200.0\nENDATA"))
    record = cli(f"solve {model} {options} --json").json()
    sides = ["dual", "primal"] if record["sense"] == "minimize" else ["primal", "dual"]
    for side, bound in zip(sides, ["lower", "upper"], strict=True):
        assert f"{bound} bound" in cli(f"export {model} out.mps --side {side} {options}").out
        value = solved_alone(folder / "out.mps").getInfo().objective_function_value
        assert value == pytest.approx(record[bound], rel=1e-6)


def test_here_and_now_columns_have_the_users_names_and_units(cli, folder):
    cli("export news.py out.mps --breakpoints 3")
    highs = solved_alone(folder / "out.mps")
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert values["buy"] == pytest.approx(110)


@pytest.mark.parametrize("side", ["primal", "dual"])
def test_a_named_row_holds_its_constraints_decisions(cli, folder, side):
    cli(f"export smps out.mps --side {side}")
    lines = [line.split() for line in (folder / "out.mps").read_text().splitlines()]
    held = {line[0] for line in lines if line[1:2] == ["AUTUMN"] and ":scaled" in line[0]}
    assert held == {"BUY1:scaled", "BUY2:scaled", "STOCK2:scaled"}


def test_dependent_stages_have_no_dual_program(cli, news_with):
    news_with('model.random("rain", fw.Discrete([[1, 2], [2, 1], [2, 3]]), stage=[2, 3])')
    done = cli("export news.py out.mps --side dual --route rules")
    assert done.status == 2 and '"rain"' in done.err
