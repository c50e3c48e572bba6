"""The alarm, simulated changes, and what each mechanism of readings is worth: the tables of docs/another-day.md."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.online import difference_cell
from benchmarks.online_ablation import Patches, without
from propabs import OnlineSelector, SmoothProPABS
from propabs._progress import quiet, say
from propabs._types import FloatArray, IntArray
from propabs.datasets import BeamDataset, read_deepsense, rows_of, simulate
from propabs.evaluation import Experiment, Protocol, Split, Sums, bootstrap, paired_bootstrap
from propabs.plots import Rows

_ROADS = (1, 3, 5, 6, 8)
_STARTS = 8  # drives at which the other day begins
_LONGEST_WAIT = 300
_PROBES = 4

CORRECTION: dict[str, Patches] = {
    "the floor apart": {"_smooth.probes.index.floor_of": lambda power: np.full(power.shape[1], 1e-6 * power.min())},
    "outdating": {"_smooth.constants.OUTDATED": 1.0},
    "the pattern": {"_smooth.constants.LEAST_LIKENESS": 2.0},
}
TRACKER: dict[str, Patches] = {name: CORRECTION[name] for name in ("the floor apart", "the pattern")}
TRACKER["the drives' steps"] = {"_smooth.probes.tracking._step": lambda *given: (given[-1], 0.4)}


def _fitted(data: BeamDataset) -> SmoothProPABS:
    model = SmoothProPABS(**data.beam_pairs.arguments(), random_state=0)
    return model.fit(data.positions, data.beams, data.power, groups=data.groups)


def alarms(model: SmoothProPABS, positions: FloatArray, power: FloatArray, most: int | None = None) -> list[int]:
    """The users, from 1, at whom an `OnlineSelector` turns stale while it searches for them in turn."""
    online, rung = OnlineSelector(model), list[int]()
    for number, (position, true) in enumerate(zip(positions, power, strict=True), start=1):
        measured, was_stale = np.full(len(true), np.nan), online.stale
        for _ in range(_PROBES):
            pair = online.suggest(position, 1, measured)
            measured[pair] = true[pair]
        online.observe(position, probed := np.flatnonzero(measured >= 0), true[probed])
        rung += [number] * (online.stale and not was_stale)
        if len(rung) == most:
            break
    return rung


def _halves(data: BeamDataset) -> tuple[IntArray, IntArray]:
    """Whole drives, each half in the order of the log."""
    units = np.arange(len(data)) if data.groups is None else data.groups
    is_first = np.isin(units, np.random.default_rng(0).permutation(np.unique(units))[::2])
    return np.flatnonzero(is_first), np.flatnonzero(~is_first)


def changed(road: BeamDataset, kind: str) -> BeamDataset:
    """The same recording, as if something were different."""
    assert road.power is not None and road.groups is not None and road.bs_position is not None
    mast, positions, power = np.array(road.bs_position[:2]), road.positions.copy(), road.power
    if kind == "turn":  # by 15 degrees
        turned = (positions - mast) @ [1, 1j] * np.exp(1j * np.radians(15))
        positions = mast + np.column_stack([turned.real, turned.imag])
    elif kind == "late GPS":  # by five rows, or half a second
        for rows in (np.flatnonzero(road.groups == drive) for drive in np.unique(road.groups)):
            positions[rows] -= 5 * np.gradient(positions[rows], axis=0) if len(rows) > 1 else 0
    elif kind == "GPS bias":
        positions += [1, 4]
    else:  # the floor rises by 4 dB, and the signal falls by 1
        floor = np.quantile(power, 0.03, axis=0)
        power = 2.5 * floor + 0.8 * (power - floor)
    return replace(road, positions=positions, power=power, beams=power.argmax(axis=1))


def _alarm_table(days: dict[int, BeamDataset], roads: list[BeamDataset]) -> Rows:
    rows = []
    for fit, test in ((1, 2), (2, 1)):
        model, data, waits = _fitted(days[fit]), days[test], []
        for start in np.unique(data.groups, return_index=True)[1][: 3 * _STARTS : 3]:
            own = slice(start, start + _LONGEST_WAIT)
            waits += alarms(model, data.positions[own], data.power[own], most=1) or [_LONGEST_WAIT]
        found = f"after {np.median(waits):.0f} users (from {min(waits)} to {max(waits)}, over {_STARTS} first drives)"
        rows.append({"Fitted on": f"Scenario {fit}", "Users from": f"Scenario {test}", "The alarm rings": found})
    for name, datasets in (("Half of a road's drives", [*roads, days[2]]), ("Half of Munich's users", [simulate()])):
        halves = [(data, *order) for data in datasets for order in (_halves(data), _halves(data)[::-1])]
        count = sum(len(alarms(_fitted(rows_of(d, fit)), d.positions[own], d.power[own])) for d, fit, own in halves)
        users = sum(map(len, datasets))
        found = f"{count} times in {users:,} users: {1000 * count / users:.1f} in 1,000"
        rows.append({"Fitted on": name, "Users from": "The other half", "The alarm rings": found})
    return rows


def _found(first: BeamDataset, second: BeamDataset, protocol: Protocol, served: IntArray | None) -> Callable[[], Sums]:
    """Who finds the best beam, in the later half of the second's drives, after those `served`."""
    data, test = replace(first, second=second), _halves(second)[1]
    experiment = Experiment(Split("group", adapt_users=0 if served is None else len(served)), protocol)

    def play() -> Sums:
        blank = SmoothProPABS(**first.beam_pairs.arguments(), random_state=0)
        trained = experiment.fit(blank, data, 0, np.arange(len(first)), test, served)
        part = experiment.test_part(trained, data, 0, test)
        pairs = trained.procedure.play(trained.selector, part.users, part.readings).pairs
        return Sums.of(second.groups[test], 100.0 * (pairs == part.truth.beams[:, None]).any(axis=1))

    return play


def _served(data: BeamDataset, in_order: bool = False) -> IntArray:
    rows = _halves(data)[0]
    return (rows if in_order else np.random.default_rng(0).permutation(rows))[:300]


def _change_table(days: dict[int, BeamDataset], roads: list[BeamDataset]) -> Rows:
    search, rows = Protocol("search", _PROBES), []
    cases = {"Scenario 1 to 2 and back": [(days[1], days[2]), (days[2], days[1])]}
    for kind in ("turn", "late GPS", "GPS bias", "floor and level"):
        cases[f"Roads 5 and 8: {kind}"] = [(rows_of(r, _halves(r)[0]), changed(r, kind)) for r in roads[2::2]]
    for name, pairs in cases.items():
        say(name)
        columns = {"Frozen": lambda _: None, "After 300 scattered users": _served}
        columns["After 300 users in a row"] = lambda data: _served(data, in_order=True)
        found = {title: [_found(a, b, search, served(b))() for a, b in pairs] for title, served in columns.items()}
        rows.append({"Best found [%]": name} | {title: bootstrap(sums).text(0) for title, sums in found.items()})
    return rows


def _ablation_table(days: dict[int, BeamDataset], roads: list[BeamDataset]) -> Rows:
    pairs, rows = [(days[1], days[2]), (days[2], days[1])], dict[str, dict[str, str]]()
    columns = {
        "Searches after 300 users": (
            [_found(a, b, Protocol("search", _PROBES), _served(b)) for a, b in pairs],
            CORRECTION,
        ),
        "Tracking, frozen": ([_found(a, b, Protocol("track", 3), None) for a, b in pairs], TRACKER),
        "Tracking on the day, five roads": (
            [_found(rows_of(road, _halves(road)[0]), road, Protocol("track", 3), None) for road in roads],
            TRACKER,
        ),
    }
    for title, (plays, mechanisms) in columns.items():
        whole = [play() for play in plays]
        rows.setdefault("Nothing: best found [%]", {})[title] = bootstrap(whole).text(1)
        for name, patches in mechanisms.items():
            say(f"Without {name}")
            with without(patches):
                change = paired_bootstrap([play() for play in plays], whole)
            rows.setdefault(name.capitalize(), {})[title] = difference_cell(change, 1)
    return [{"Without": name} | dict.fromkeys(columns, "") | cells for name, cells in rows.items()]


def tables(folder: Path) -> dict[str, Rows]:
    roads = [read_deepsense(folder / "deepsense", scenario) for scenario in _ROADS]
    days = {1: roads[0], 2: read_deepsense(folder / "deepsense_again", 2)}
    with quiet():
        return {
            "another-day-alarm": _alarm_table(days, roads),
            "another-day-changes": _change_table(days, roads),
            "another-day-ablation": _ablation_table(days, roads),
        }
