"""One bounding program as an MPS file, whose optimum is that side's bound.

The variables keep their scaling, so that other solvers' tolerances mean what ours do. Each
here-and-now decision gets one more column, with its own name, that shows it in the user's units.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from foldwise.arrays import Floats, Ints, starts
from foldwise.canonical.form import Form
from foldwise.canonical.means import with_moments
from foldwise.canonical.paths import with_paths_listed
from foldwise.canonical.prepared import Prepared
from foldwise.canonical.terms import NONE
from foldwise.errors import UnsupportedError
from foldwise.fileio.text import PathLike
from foldwise.lp.mps import write_mps
from foldwise.lp.program import Program
from foldwise.rule_programs.formulations.dual import Dual
from foldwise.rule_programs.formulations.primal import Primal
from foldwise.rule_programs.formulations.side import Side
from foldwise.rule_programs.lifting.request import resolve
from foldwise.rule_programs.rounds.jobs import SideName
from foldwise.rule_programs.rounds.planning import (
    extensive,
    first_rules,
    require_tree,
    tree_replaces_rules,
)
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.session.records import Size
from foldwise.session.request import EXTENSIVE, RULES, Options, require_one_of


def export(
    form: Form, path: PathLike, side: SideName, breakpoints: int | str, options: Options
) -> Size:
    """Write the program that a solve with these fixed rules builds for one side."""
    problem = Problem(Prepared(form := with_moments(with_paths_listed(form))))
    require_one_of("route", options.route, (None, RULES, EXTENSIVE))
    knots = resolve(form.space, breakpoints, [])
    if options.route == EXTENSIVE or tree_replaces_rules(problem, options):
        require_tree(problem)
        rules = extensive(problem)
    else:
        rules = first_rules(problem, knots, options, [])
    if not (jobs := problem.jobs(rules, (side,))):
        for part in form.space.sets.values():
            raise UnsupportedError(
                f'There is no dual program, because "{part.name}" {part.lack}. '
                "Export the primal side."
            )
        name = problem.source_name(min(set(problem.dependent) - set(rules.enumerated)))
        raise UnsupportedError(
            f'There is no dual program, because the joint distribution of "{name}" is spread '
            "over several stages. Export the primal side, or build it from independent shocks."
        )
    built, names = jobs[0].build(), form.decisions.names
    plain = np.flatnonzero(form.level == 0).tolist()
    shown = np.array([index for index in plain if not names.owner(index).hidden], dtype=np.int64)
    columns = built.base[built.layout.first[shown]]
    program = _with_unscaled_columns(_in_cost_units(built), columns, problem.standard.unit[shown])
    labels = [names.label(index) for index in shown.tolist()]
    write_mps(
        path,
        program,
        name=form.name,
        column_names=_column_names(problem, built) + labels,
        row_names=_row_names(problem, built) + [f"{label}:unit" for label in labels],
        maximize=form.sign < 0,
    )
    return Size(len(program.row_lower), len(program.cost), program.matrix.nnz)


def _in_cost_units(built: Side) -> Program:
    """The program with its objective in the user's units."""
    program, unit = built.program, built.unit
    curvature = None if program.curvature is None else program.curvature * unit
    return replace(
        program,
        tiers=None,
        cost=program.cost * unit,
        offset=program.offset * unit,
        curvature=curvature,
    )


def _with_unscaled_columns(program: Program, columns: Ints, unit: Floats) -> Program:
    """The program with a free column `x = unit * v` for each of these columns v."""
    count, width = len(columns), len(program.cost)
    # Solvers drop tiny coefficients, so the unit is shared between the two of each row.
    root = np.exp2(np.round(np.log2(unit) / 2))
    old = sparse.csr_array((-unit / root, (np.arange(count), columns)), shape=(count, width))
    new = sparse.csr_array((1 / root, (np.arange(count),) * 2), shape=(count, count))
    return Program(
        cost=np.pad(program.cost, (0, count)),
        matrix=sparse.block_array([[program.matrix, None], [old, new]], format="csr"),
        row_lower=np.pad(program.row_lower, (0, count)),
        row_upper=np.pad(program.row_upper, (0, count)),
        lower=np.append(program.lower, np.full(count, -np.inf)),
        upper=np.append(program.upper, np.full(count, np.inf)),
        offset=program.offset,
        curvature=None if program.curvature is None else np.pad(program.curvature, (0, count)),
        integer=None if program.integer is None else np.pad(program.integer, (0, count)),
    )


def _column_names(problem: Problem, built: Side) -> list[str]:
    names = [f"C{column}" for column in range(len(built.program.cost))]
    copies, pairs = _copy_names(problem, built), built.pairs
    for column, name in zip(built.base.tolist(), copies, strict=True):
        names[column] = f"{name}:scaled"
    owners = pairs.copy[pairs.slot_pair]
    place = np.arange(len(owners)) - np.searchsorted(owners, owners)
    for slot in np.flatnonzero(built.slot_column >= 0).tolist():
        names[built.slot_column[slot]] = f"{copies[owners[slot]]}:w{place[slot]}"
    return names


def _copy_names(problem: Problem, built: Side) -> list[str]:
    """A variable that is no decision is named after the constraint that bounds it."""
    form, standard, layout = problem.plain, problem.standard, built.layout
    inequalities, declared = standard.inequalities, form.decisions.size
    labels = [form.decisions.names.label(index) for index in range(declared)]
    labels += [f"V{index}" for index in range(declared, standard.size)]
    for number in np.flatnonzero(inequalities.variable >= declared).tolist():
        labels[inequalities.variable[number]] = form.row_names.label(inequalities.origin[number])
    return _in_nodes(labels, layout.tree.count[standard.level])


def _row_names(problem: Problem, built: Side) -> list[str]:
    standard, layout, row_names = problem.standard, built.layout, problem.plain.row_names
    names = [f"R{row}" for row in range(len(built.program.row_lower))]
    origins = standard.equality_origin.tolist()
    labels = ["square" if row == NONE else row_names.label(row) for row in origins]
    equalities = _in_nodes(labels, layout.tree.count[standard.equality_level])
    # The equalities come first, or on the dual side just after the linear dependencies.
    first = starts(built.pairs.dependencies)[-1] if isinstance(built, Dual) else 0
    names[first : first + len(equalities)] = equalities
    if isinstance(built, Primal):
        pairs = layout.links[0]
        owners = pairs.copy[pairs.slot_pair]
        place = np.arange(len(owners)) - np.searchsorted(owners, owners)
        for slot in np.flatnonzero(built.slot_row >= 0).tolist():
            names[built.slot_row[slot]] = f"{equalities[owners[slot]]}:w{place[slot]}"
        copies, rows = built.inequality_rows
        origin = standard.inequalities.origin[layout.inequalities[0][copies]]
        for row, source in zip(rows[origin != NONE], origin[origin != NONE], strict=True):
            names[row] = f"{row_names.label(source)}:limit"
    return names


def _in_nodes(labels: list[str], counts: Ints) -> list[str]:
    """Each label once for each of its nodes, numbered where there are several."""
    return [
        f"{label}:n{node}" if count > 1 else label
        for label, count in zip(labels, counts.tolist(), strict=True)
        for node in range(count)
    ]
