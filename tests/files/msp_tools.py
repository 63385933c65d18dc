"""Small MSPFormat pairs, and their optimum by an extensive form that uses nothing of foldwise."""

import json
from pathlib import Path

import numpy as np
from scipy import optimize

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "msp"


def example():
    """The problem and the lattice of the fuel tank, whose optimum is 25."""
    return [json.loads((EXAMPLE / f"tank.{k}.json").read_text()) for k in ("problem", "lattice")]


def write(folder, problem, lattice, stem="tank"):
    for kind, content in (("problem", problem), ("lattice", lattice)):
        (folder / f"{stem}.{kind}.json").write_text(json.dumps(content))
    return folder / stem


def variable(name, stage, obj=0, lb=0, ub="inf", type="CONTINUOUS"):
    quantities = {"obj": _listed(obj), "lb": _listed(lb), "ub": _listed(ub)}
    return {"name": name, "stage": stage, "type": type, **quantities}


def constraint(terms, type, rhs, name=""):
    lhs = [{"name": x, "stage": stage, "coefficient": _listed(q)} for x, stage, q in terms]
    return {"name": name, "type": type, "lhs": lhs, "rhs": _listed(rhs)}


def problem_of(variables, constraints=(), maximize=False):
    return {"maximize": maximize, "variables": variables, "constraints": list(constraints)}


def node(stage, successors=(), **state):
    return {"stage": stage, "state": state, "successors": dict(successors)}


def _listed(quantity):
    return quantity if isinstance(quantity, list) else [quantity]


def value(quantity, state):
    if isinstance(quantity, str):
        return float(quantity) if quantity in ("inf", "-inf") else state.get(quantity, 0)
    if not isinstance(quantity, list):
        return quantity
    if not isinstance(quantity[0], dict):
        return value(quantity[0], state)
    total = 0
    for step in quantity:
        if "ADD" in step:
            total += value(step["ADD"], state)
        else:
            total *= value(step["MUL"], state)
    return total


def optimum(problem, lattice):
    """One copy of a stage's variables and constraints for each path of nodes that leads to it."""
    columns, rows = [], []

    def visit(key, probability, before):
        stage, state, own = lattice[key]["stage"], lattice[key]["state"], dict(before)
        for x in problem["variables"]:
            if x["stage"] == stage:
                cost, low, high = (value(x[part], state) for part in ("obj", "lb", "ub"))
                if x["type"] == "BINARY":
                    low, high = max(low, 0), min(high, 1)
                own[x["name"], stage] = len(columns)
                columns.append((probability * cost, low, high, x["type"] != "CONTINUOUS"))
        for row in problem["constraints"]:
            if max(term["stage"] for term in row["lhs"]) == stage:
                lhs = [
                    (own[t["name"], t["stage"]], value(t["coefficient"], state)) for t in row["lhs"]
                ]
                rows.append((lhs, row["type"], value(row["rhs"], state)))
        for following, chance in lattice[key]["successors"].items():
            if chance:
                visit(following, probability * chance, own)

    roots = [key for key in lattice if lattice[key]["stage"] == 0]
    for key in roots:
        visit(key, 1 / len(roots), {})
    matrix = np.zeros((len(rows), len(columns)))
    for place, (lhs, _, _) in enumerate(rows):
        for column, coefficient in lhs:
            matrix[place, column] += coefficient
    least = [-np.inf if kind == "LEQ" else side for _, kind, side in rows]
    most = [np.inf if kind == "GEQ" else side for _, kind, side in rows]
    cost, low, high, integer = np.array(columns, dtype=float).T
    sign = -1 if problem["maximize"] else 1
    found = optimize.milp(
        sign * cost,
        constraints=optimize.LinearConstraint(matrix, least, most),
        bounds=optimize.Bounds(low, high),
        integrality=integer,
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return sign * found.fun
