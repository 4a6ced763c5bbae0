"""The command line. Each command imports what it needs, so that `--help` is immediate."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nashmesh import flags
from nashmesh.scenarios.errors import InputError

if TYPE_CHECKING:
    from nashmesh.result import Result

NOT_CONVERGED, BAD_INPUT = 1, 2

app = typer.Typer(
    help="Generalized Nash equilibria, sought by players who see only their neighbours.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    # A game's matrices are small or sparse, and idle BLAS threads would spin on the actors' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="nashmesh")
    except InputError as error:
        _complain(str(error))
        sys.exit(BAD_INPUT)


def _complain(message: str) -> None:
    print("nashmesh:", "".join(c if c.isprintable() else " " for c in message), file=sys.stderr)


def _show(*parts: Any) -> None:
    from rich.console import Console

    console = Console(width=None if sys.stdout.isatty() else 120)
    for part in parts:
        console.print(part)


def _pairs(given: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in given or []:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {item!r}.")
        if pairs.setdefault(name, value) != value:
            raise InputError(f"--set gives {name} twice, as {pairs[name]!r} and {value!r}.")
    return pairs


def _split(given: list[str] | None) -> list[str]:
    return [part.strip() for item in given or [] for part in item.split(",") if part.strip()]


def _finish(run: Callable[..., "Result"], tol: float | None, as_json: bool) -> None:
    from nashmesh import summaries, terminal
    from nashmesh.options import DEFAULT_TOL

    with terminal.progress_bar(tol or DEFAULT_TOL) as progress:
        result = run(progress)
    if as_json:
        print(result.to_json())
    else:
        _show(summaries.summary(result))
    if result.message:
        _complain(result.message)
    raise typer.Exit(0 if result.status == "converged" else NOT_CONVERGED)


@app.command()
def run(
    game: flags.Game,
    method: flags.Method = None,
    engine: flags.Engine = None,
    actors: flags.Actors = None,
    address: flags.Address = None,
    window: flags.Window = None,
    graph: flags.Graph = None,
    tol: flags.Tol = None,
    max_rounds: flags.MaxRounds = None,
    seed: flags.Seed = 0,
    settings: flags.Settings = None,
    loss: flags.Loss = 0.0,
    burst: flags.Burst = 1.0,
    delay: flags.Delay = 0,
    failure: flags.Failure = 0.0,
    schedule: flags.Schedule = None,
    compress: flags.Compress = None,
    trigger: flags.Trigger = 0.0,
    latency: flags.Latency = None,
    bandwidth: flags.Bandwidth = None,
    all_equilibria: flags.All = False,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    checkpoint_every: flags.CheckpointEvery = None,
    history_every: flags.HistoryEvery = None,
    timeout: flags.Timeout = None,
    as_json: flags.Json = False,
) -> None:
    """Solve a game and certify the answer."""
    given = {**locals(), "settings": _pairs(settings)}
    del given["as_json"]
    from nashmesh import api

    _finish(lambda progress: api.solve(**given, progress=progress), tol, as_json)


@app.command()
def resume(
    out: flags.Folder,
    engine: flags.Engine = None,
    actors: flags.Actors = None,
    address: flags.Address = None,
    max_rounds: flags.MaxRounds = None,
    timeout: flags.Timeout = None,
    as_json: flags.Json = False,
) -> None:
    """Go on from a run folder's checkpoint, on either engine."""
    given = dict(locals())
    del given["as_json"]
    from nashmesh import api

    _finish(lambda progress: api.resume(**given, progress=progress), None, as_json)


@app.command()
def compare(
    game: flags.Game,
    methods: flags.Methods = None,
    engine: flags.Engine = None,
    actors: flags.Actors = None,
    address: flags.Address = None,
    graph: flags.Graph = None,
    tol: flags.Tol = None,
    max_rounds: flags.MaxRounds = None,
    seed: flags.Seed = 0,
    settings: flags.Settings = None,
    loss: flags.Loss = 0.0,
    burst: flags.Burst = 1.0,
    delay: flags.Delay = 0,
    failure: flags.Failure = 0.0,
    schedule: flags.Schedule = None,
    compress: flags.Compress = None,
    trigger: flags.Trigger = 0.0,
    latency: flags.Latency = None,
    bandwidth: flags.Bandwidth = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
) -> None:
    """Run several methods on one game, from one start."""
    given = {**locals(), "settings": _pairs(settings), "methods": _split(methods)}
    del given["as_json"]
    from nashmesh import comparing, summaries, terminal

    with terminal.working("comparing"):
        results = comparing.compare(**given)
    if as_json:
        print(json.dumps({"runs": [result.to_dict() for result in results]}, indent=2))
    else:
        _show(summaries.comparison(results))
    raise typer.Exit(0 if all(result.status == "converged" for result in results) else NOT_CONVERGED)


@app.command()
def sweep(
    game: flags.Game,
    method: flags.Methods = None,
    graph: flags.Axis = None,
    loss: flags.Axis = None,
    burst: flags.Axis = None,
    delay: flags.Axis = None,
    failure: flags.Axis = None,
    schedule: flags.Axis = None,
    compress: flags.Axis = None,
    trigger: flags.Axis = None,
    seed: flags.Axis = None,
    settings: flags.SettingAxes = None,
    engine: flags.Engine = None,
    address: flags.Address = None,
    tol: flags.Tol = None,
    max_rounds: flags.MaxRounds = None,
    latency: flags.Latency = None,
    bandwidth: flags.Bandwidth = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Run a grid of options in parallel, into one CSV. With the same --out, a stopped sweep carries on."""
    given = dict(locals())
    axes = ("method", "graph", "loss", "burst", "delay", "failure", "schedule", "compress", "trigger", "seed")
    lists = {name: given.pop(name) for name in axes} | {
        name: [text] for name, text in _pairs(given.pop("settings")).items()
    }
    grid = {name: [_value(text) for text in _split(texts)] for name, texts in lists.items() if texts}
    from math import prod

    from nashmesh import files, outcome, sweeping, terminal

    with terminal.working("sweeping") as say:
        rows = sweeping.sweep(grid=grid, progress=lambda done, total: say(f"{done} of {total} cells"), **given)
    if out is None:
        sys.stdout.write(files.table_text(outcome.columns(rows)))
    else:
        shown = [*grid, "status", "rounds", "wire_bytes", "error"]
        _show(terminal.table(shown, [[row[name] for name in shown] for row in rows]), terminal.text(out / "sweep.csv"))
    if len(rows) < (total := prod(map(len, grid.values()))):
        _complain(f"Stopped after {len(rows)} of {total} cells.")
        raise typer.Exit(NOT_CONVERGED)


def _value(text: str) -> Any:
    """A number where the text is one, so that 0.10 and 0.1 are one cell."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None if text.lower() == "none" else text


@app.command()
def check(
    game: flags.Game,
    point: Annotated[str | None, typer.Option(metavar="FILE|x1=5,x2=9", help="A point to certify.")] = None,
    graph: flags.Graph = None,
    tol: flags.Tol = None,
    seed: flags.Seed = 0,
    as_json: flags.Json = False,
) -> None:
    """Describe a game and its graph, and certify a point."""
    from nashmesh import checking, summaries

    found = checking.check(game, point, graph=graph, tol=tol, seed=seed)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        _show(summaries.diagnosis(found))
    if not found["graph"]["connected"]:
        raise InputError(found["graph"]["message"])
    raise typer.Exit(NOT_CONVERGED if point is not None and not found["point"]["equilibrium"] else 0)


@app.command()
def generate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .toml file.")],
    firms: Annotated[int, typer.Option(metavar="N")] = 20,
    markets: Annotated[int, typer.Option(metavar="M")] = 7,
    seed: flags.Seed = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a random Cournot market of any size."""
    from nashmesh.scenarios import generate, market_writer

    if out.exists() and not overwrite:
        raise InputError(f"{out} exists. Choose another name, or add --overwrite.")
    market_writer.write_market(generate.generate(firms, markets, seed), out)


@app.command("list")
def list_names() -> None:
    """List the built-in games, the methods and the topologies."""
    from nashmesh import catalogue, terminal
    from nashmesh.network.graphs import TOPOLOGIES
    from nashmesh.scenarios.load import builtins

    games = terminal.table(["game", ""], list(builtins().items()), most=100)
    methods = terminal.table(["method", ""], list(catalogue.METHODS.items()))
    _show(games, methods, terminal.facts([("topologies", ", ".join(TOPOLOGIES))]))


@app.command()
def report(
    out: flags.Folder,
    export: Annotated[list[str] | None, typer.Option(metavar="png,svg,pdf", help="Save the figures too.")] = None,
) -> None:
    """Write report.html for a run, a comparison or a sweep."""
    from nashmesh.report import write_report

    print(write_report(out, _split(export)))


@app.command()
def reproduce(
    paper: Annotated[str | None, typer.Argument(metavar="[thesis|ciqpso|hcpso]", help="All three by default.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the figures and plots here.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Run a paper's experiments, and show our figures beside the published ones."""
    from nashmesh import reproduce, terminal

    with terminal.working("reproducing") as say:
        papers = reproduce.reproduce(paper, out, say)
    if as_json:
        print(reproduce.to_json(papers))
    else:
        _show(*(findings.shown() for findings in papers.values()))
