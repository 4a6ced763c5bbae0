"""Many runs on one game: comparisons and sweeps."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

from nashmesh import catalogue, checkpoint, files, folder
from nashmesh.agents import interrupts, pool, runtime
from nashmesh.api import as_game
from nashmesh.graphs import GraphLike
from nashmesh.options import Options
from nashmesh.outcome import columns
from nashmesh.report import write_report
from nashmesh.result import FORMAT, Result, plain
from nashmesh.run import Request, Run, input_errors, known_settings
from nashmesh.scenarios.arrays import Array
from nashmesh.scenarios.errors import InputError, suggest
from nashmesh.scenarios.game import Game
from nashmesh.scenarios.stored import to_data
from nashmesh.solvers.newton import reference
from nashmesh.solvers.rule import Rule

Row = dict[str, Any]

MAX_CELLS = 100_000
_OPTIONS = tuple(f.name for f in fields(Options) if f.name != "checkpoint_every")
_FIGURES = ["status", "rounds", "error", "kkt_residual", "messages", "payload_bytes", "wire_bytes", "network_seconds"]
_FIGURES += ["startup_seconds", "solve_seconds", "message"]


def _check_options(options: Mapping[str, Any]) -> None:
    for name in options.keys() - {*_OPTIONS}:
        raise InputError(f"Unknown option {name!r}. {suggest(name, _OPTIONS)}")


def _reference(game: Game) -> Array | None:
    found = reference(game)
    return None if found is None else found[0]


def figures(result: Result) -> Row:
    """A run as one row of a table."""
    seconds = {f"{name}_seconds": value for name, value in result.seconds.items()}
    known = {**vars(result), **result.certificate, **result.communication, **seconds}
    known["error"] = result.history.get("error", [None])[-1]
    return {name: known.get(name) for name in _FIGURES}


def _settings_for(method: str | Rule, given: Mapping[str, Any], methods: Sequence[str | Rule]) -> dict[str, Any]:
    """Each method gets the settings that it takes. One that no method takes stays, to be refused."""

    def takes(method: str | Rule) -> set[str]:
        known = isinstance(method, Rule) or method in catalogue.METHODS
        return {setting.name for setting in known_settings(method)} if known else set()

    others = set().union(*map(takes, methods)) - takes(method)
    return {name: value for name, value in given.items() if name not in others}


def compare(
    game: Game | str | PathLike[str],
    methods: Sequence[str | Rule] | None = None,
    *,
    graph: GraphLike = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    **options: Any,
) -> list[Result]:
    """Run several methods from one start, on the same actors. `options` are those of `solve`.

    Each history gains the column "error": the relative distance to `newton`'s answer.
    """
    _check_options(options)
    game = as_game(game)
    if not methods:
        from nashmesh.checking import applicable

        methods = [name for name in applicable(game) if name in catalogue.DISTRIBUTED] or list(catalogue.CENTRAL)
    with input_errors():
        requests = []
        for method in methods:
            settings = _settings_for(method, options.get("settings") or {}, methods)
            requests.append(Request.checked(game, method, graph, Options.of(options | {"settings": settings})))
        claim = nullcontext() if out is None else folder.claimed(Path(out), fresh=True, overwrite=overwrite)
        with claim, interrupts.deferred(), runtime.connect(options.get("address")):
            answer, results = _reference(game), []
            for request in requests:
                results.append(Run(request, reference=answer).execute())
                if interrupts.requested():
                    break
            if out is not None:
                _write_comparison(Path(out), results)
    return results


def _write_comparison(out: Path, results: list[Result]) -> None:
    folder.clear(out)
    curves = [
        {"method": result.method, **dict(zip(result.history, row, strict=True))}
        for result in results
        for row in zip(*result.history.values(), strict=True)
    ]
    files.write_table(out / "curves.csv", columns(curves))
    files.write_table(
        out / "compare.csv", columns([{"method": result.method, **figures(result)} for result in results])
    )
    files.write(out / "compare.json", json.dumps({"format": FORMAT, "runs": [result.to_dict() for result in results]}))
    write_report(out)


@dataclass(frozen=True)
class _Cell:
    """Runs one cell of a sweep on the local engine."""

    game: Game
    options: Row
    methods: Sequence[Any]
    reference: Array | None

    def __call__(self, cell: Row) -> Row:
        given = self.options | {name: value for name, value in cell.items() if name in _OPTIONS}
        settings = dict(self.options.get("settings", {}))
        settings |= {name: value for name, value in cell.items() if name not in (*_OPTIONS, "method", "graph")}
        method = cell.get("method") or catalogue.default_method(self.game)
        settings = _settings_for(
            method, {name: value for name, value in settings.items() if value is not None}, self.methods
        )
        try:
            with input_errors():
                options = Options.of(given | {"settings": settings, "engine": "local", "address": None, "actors": None})
                request = Request.checked(self.game, method, cell.get("graph"), options)
                return figures(Run(request, reference=self.reference).execute())
        except Exception as error:  # One cell's failure, even in a user's rule, must not end the others.
            return _failure(error)


def _failure(error: Exception) -> Row:
    message = str(error) if isinstance(error, InputError) else repr(error)
    return dict.fromkeys(_FIGURES) | {"status": "failed", "message": message}


def _label(value: object) -> Any:
    """A cell's value as a table shows it."""
    if isinstance(value, Rule):
        return type(value).__name__
    return value if value is None or isinstance(value, str | int | float) else str(value)


def sweep(
    game: Game | str | PathLike[str],
    grid: Mapping[str, Iterable[Any]],
    *,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> list[Row]:
    """Run every combination in `grid`, and return a row for each. `options` are those of `solve`, common to all.

    `grid` maps "method", "graph", an option or a setting to its values. Cells run side by side on Ray, each on the
    local engine. If `out` holds part of the same sweep, only the missing cells are run.
    """
    _check_options(options)
    game, axes = as_game(game), {name: list(values) for name, values in grid.items()}
    with input_errors():
        common = Options.of(options)
    cells, job = _cells(axes), _Cell(game, asdict(common), axes.get("method", []), _reference(game))
    keys = [json.dumps([_label(value) for value in cell.values()]) for cell in cells]
    if len(set(keys)) < len(keys):
        raise InputError("Two values on one axis of the sweep have the same name. Drop one, or name them apart.")
    record: Row = {"format": FORMAT, "game": game.name, "axes": list(axes), "fingerprint": _fingerprint(game, common)}
    path = None if out is None else Path(out)
    carry_on = path is not None and not overwrite and (path / "sweep.json").exists()
    claim = nullcontext() if path is None else folder.claimed(path, fresh=not carry_on, overwrite=overwrite)
    with claim, interrupts.deferred(), runtime.connect(common.address) as cluster:
        done = _earlier(path, record) if path is not None and carry_on else {}
        if path is not None and not carry_on:
            folder.clear(path)
        missing = [k for k, key in enumerate(keys) if key not in done]
        order = {key: k for k, key in enumerate(keys)}
        for position, outcome in _run(cluster, job, [cells[k] for k in missing], common.engine):
            row = _failure(outcome) if isinstance(outcome, Exception) else outcome
            if row["status"] != "interrupted":
                cell = missing[position]
                done[keys[cell]] = plain({name: _label(value) for name, value in cells[cell].items()} | row)
            if path is not None:
                _write_sweep(path, record, {key: done[key] for key in sorted(done, key=lambda key: order.get(key, -1))})
            if progress is not None:
                progress(len(cells) - len(missing) + sum(keys[k] in done for k in missing), len(cells))
        if path is not None and done:
            _write_sweep(path, record, {key: done[key] for key in sorted(done, key=lambda key: order.get(key, -1))})
            write_report(path)
    return [done[key] for key in keys if key in done]


def _cells(axes: Mapping[str, list[Any]]) -> list[Row]:
    settings = {setting.name for method in catalogue.METHODS for setting in known_settings(method)}
    known = ["method", "graph", *(name for name in _OPTIONS if name not in ("engine", "address", "actors", "settings"))]
    count = 1
    for name, values in axes.items():
        if name not in (*known, *settings):
            raise InputError(f"Cannot sweep over {name!r}. {suggest(name, [*known, *sorted(settings)])}")
        if not values:
            raise InputError(f"The sweep has no values for {name}.")
        count *= len(values)
    if count > MAX_CELLS:
        raise InputError(f"This sweep has {count:,} cells, past the limit of {MAX_CELLS:,}.")
    for method in axes.get("method", []):
        if isinstance(method, str):
            catalogue.check_name(method)
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _run(cluster: runtime.Cluster, job: _Cell, cells: list[Row], engine: str) -> Iterator[tuple[int, Any]]:
    if engine == "ray" and cells:
        return pool.outcomes(cluster, job, cells)
    return enumerate(map(job, itertools.takewhile(lambda _: not interrupts.requested(), cells)))


def _fingerprint(game: Game, options: Options) -> str:
    """What the cells of one sweep have in common. Where they run is not part of it."""
    common = {name: value for name, value in asdict(options).items() if name not in ("engine", "address", "actors")}
    usual = asdict(Options())
    changed = {name: value for name, value in sorted(common.items()) if value != usual[name]}
    sizes = [game.players, game.variables, game.lower, game.upper, game.shared.matrix, game.shared.bound]
    return hashlib.sha256(checkpoint.pack([to_data(game) or sizes, changed])).hexdigest()


def _earlier(path: Path, record: Row) -> dict[str, Row]:
    try:
        stored = json.loads((path / "sweep.json").read_text())
        same, cells = all(stored[name] == record[name] for name in ("axes", "fingerprint")), dict(stored["cells"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path / 'sweep.json'} is damaged. Choose another folder, or add --overwrite.") from None
    if not same:
        raise InputError(f"{path} holds a sweep of another game, other axes or other options. Choose another folder.")
    return cells


def _write_sweep(path: Path, record: Row, done: dict[str, Row]) -> None:
    files.write(path / "sweep.json", json.dumps(record | {"cells": done}))
    files.write_table(path / "sweep.csv", columns(list(done.values())))
