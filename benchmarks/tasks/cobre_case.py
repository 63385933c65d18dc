"""The Brazilian hydro-thermal system as a case folder of Cobre.

It is the same problem, in Cobre's terms:

- A month is 30 days in one block, and a unit of flow makes a unit of power. So a cost in Cobre is
  `HOURS` times ours, and a stored month of flow is `_VOLUME` cubic hectometres.
- The historical inflows are the openings: a mean and a deviation with no lags, and given noise.
- A tier of deficit is a thermal plant, since its depth changes with the month.
- The transshipment node is a bus with no load.
- Cobre's own slacks cannot be left out, so they cost more than any unit of energy is worth.
"""

import json
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

Data = dict[str, Any]

_DAYS = 30
HOURS = 24 * _DAYS
_VOLUME = HOURS * 3600 / 1e6
_START = date(2001, 1, 1)
_SLACKS = (
    "storage_violation_below",
    "filling_target_violation",
    "turbined_violation_below",
    "outflow_violation_below",
    "outflow_violation_above",
    "generation_violation_below",
    "evaporation_violation",
    "water_withdrawal_violation",
    "diversion",
)


def write(folder: Path, data: Data, months: int, config: Data) -> None:
    """`data` is the content of the planner's JSON file."""
    demand = np.array(data["demand"], float)[np.arange(months) % 12]
    inflows = [np.array([data["first_inflow"]])]
    inflows += [np.array(data["inflow"][month % 12]) for month in range(1, months)]
    plants, tiers = _thermals(data, demand)
    hydros = range(len(data["hydro_upper"]))
    stored = [{"hydro_id": k, "value_hm3": _VOLUME * data["storage_initial"][k]} for k in hydros]
    documents = {
        "config": config,
        "stages": _stages(data["discount"], [len(inflow) for inflow in inflows]),
        "penalties": _penalties(data),
        "initial_conditions": {"storage": stored, "filling_storage": []},
        "system/buses": {"buses": _numbered([{} for _ in data["exchange_upper"]])},
        "system/lines": {"lines": _numbered(_lines(data))},
        "system/thermals": {"thermals": _numbered(plants)},
        "system/hydros": {"hydros": _numbered([_hydro(data, k) for k in hydros])},
        "system/hydro_production_models": {"production_models": [_production(k) for k in hydros]},
    }
    loads = [
        {"bus_id": bus, "stage_id": month, "mean_mw": float(load), "std_mw": 0.0}
        for month, row in enumerate(demand)
        for bus, load in enumerate([*row, 0])
    ]
    moments, noise = _openings(inflows)
    tables = {
        "constraints/thermal_bounds": tiers,
        "scenarios/load_seasonal_stats": loads,
        "scenarios/inflow_seasonal_stats": moments,
        "scenarios/noise_openings": noise,
    }
    for part in ("system", "constraints", "scenarios"):
        (folder / part).mkdir()
    for name, document in documents.items():
        (folder / f"{name}.json").write_text(json.dumps(document))
    for name, rows in tables.items():
        types = {"id": pa.int32(), "index": pa.uint32()}
        schema = [(key, types.get(key.rpartition("_")[2], pa.float64())) for key in rows[0]]
        table = pa.Table.from_pylist(rows, pa.schema(schema))
        parquet.write_table(table, folder / f"{name}.parquet", compression="none")


def _numbered(entities: list[Data]) -> list[Data]:
    return [
        {"id": k, "name": str(k), "operational_start_date": str(_START)} | entity
        for k, entity in enumerate(entities)
    ]


def _stages(discount: float, openings: list[int]) -> Data:
    stages = [
        {
            "id": month,
            "start_date": str(_START + timedelta(_DAYS * month)),
            "end_date": str(_START + timedelta(_DAYS * (month + 1))),
            "blocks": [{"id": 0, "name": "month", "hours": HOURS}],
            "num_openings": count,
        }
        for month, count in enumerate(openings)
    ]
    # Cobre discounts a stage by (1 + rate) ** (-days / 365.25).
    graph = {"type": "finite_horizon", "annual_discount_rate": discount ** (-365.25 / _DAYS) - 1}
    return {"policy_graph": graph, "stages": stages}


def _penalties(data: Data) -> Data:
    never = 2 * max(data["deficit_cost"])
    hydro = {"spillage_cost": data["spill_cost"], "turbined_cost": 0.0}
    return {
        "bus": {"deficit_segments": [{"depth_mw": None, "cost": never}], "excess_cost": never},
        "line": {"exchange_cost": never},
        "hydro": hydro | {f"{slack}_cost": never for slack in _SLACKS},
        "non_controllable_source": {"curtailment_cost": never},
    }


def _lines(data: Data) -> list[Data]:
    """A line has one cost for both ways, as the data do."""
    upper = np.array(data["exchange_upper"], float)
    return [
        {
            "source_bus_id": tail,
            "target_bus_id": head,
            "capacity": {"direct_mw": upper[tail, head], "reverse_mw": upper[head, tail]},
            "exchange_cost": data["exchange_cost"][tail][head],
        }
        for tail, head in np.argwhere(np.triu(upper + upper.T)).tolist()
    ]


def _thermals(data: Data, demand: np.ndarray) -> tuple[list[Data], list[Data]]:
    """The plants with the tiers of deficit, and each tier's depth in each month."""
    plants = [(bus, *plant) for bus, group in enumerate(data["thermal"]) for plant in group]
    tiers = []
    for bus, load in enumerate(demand.T):
        for depth, cost in zip(data["deficit_depth"], data["deficit_cost"], strict=True):
            tiers += [
                {"thermal_id": len(plants), "stage_id": month, "max_generation_mw": most}
                for month, most in enumerate(depth * load)
            ]
            plants.append((bus, 0.0, depth * load.max(), cost))
    return [
        {"bus_id": bus, "cost_per_mwh": cost, "generation": {"min_mw": least, "max_mw": most}}
        for bus, least, most, cost in plants
    ], tiers


def _hydro(data: Data, k: int) -> Data:
    most = data["hydro_upper"][k]
    limits = {"min_turbined_m3s": 0, "max_turbined_m3s": most}
    limits |= {"min_generation_mw": 0, "max_generation_mw": most}
    return {
        "reservoir": {"min_storage_hm3": 0, "max_storage_hm3": _VOLUME * data["storage_upper"][k]},
        "outflow": {"min_outflow_m3s": 0},
        "generation": {"model": "constant_productivity"} | limits,
        "unit_groups": [{"id": 0, "name": "all", "bus_id": k} | limits],
    }


def _production(k: int) -> Data:
    always = {"start_stage_id": 0, "model": "constant_productivity", "productivity_mw_per_m3s": 1}
    return {"hydro_id": k, "selection_mode": "stage_ranges", "stage_ranges": [always]}


def _openings(inflows: list[np.ndarray]) -> tuple[list[Data], list[Data]]:
    """Each inflow is its mean plus its deviation times its noise."""
    moments, noise = [], []
    for month, inflow in enumerate(inflows):
        for k, values in enumerate(inflow.T):
            mean, std = values.mean(), values.std()
            moments.append({"hydro_id": k, "stage_id": month, "mean_m3s": mean, "std_m3s": std})
            noise += [
                {"stage_id": month, "opening_index": year, "entity_index": k, "value": value}
                for year, value in enumerate((values - mean) / (std or 1))
            ]
    return moments, noise
