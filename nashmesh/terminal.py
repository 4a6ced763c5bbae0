"""Results as a person reads them. Names from users' files are always plain text, never markup or control codes."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from nashmesh.result import Result

MAX_ROWS = 24
_COLOURS = {"converged": "bold green", "diverged": "bold red", "failed": "bold red"}


def text(value: object, style: str = "") -> Text:
    return Text("".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)), style=style)


def number(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "–" if value is None else str(value)
    return f"{value:,}" if isinstance(value, int) else f"{value + 0.0:.6g}"


def small(value: float | None) -> str:
    return "–" if value is None else f"{value:.1e}" if value else "0"


def size(count: float) -> str:
    power = min(int(math.log10(max(count, 1))) // 3, 4)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}".replace("1e+03", "1000")


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], most: int = MAX_ROWS) -> Group:
    grid = Table(box=None, header_style="bold", padding=(0, 0, 0, 2))
    for k, name in enumerate(header):
        words = k == 0 or all(isinstance(row[k], str) and not row[k][:1].isdigit() for row in rows[:most])
        grid.add_column(text(name), justify="left" if words else "right", overflow="fold")
    for row in rows[:most]:
        grid.add_row(*(text(number(cell), _COLOURS.get(str(cell), "")) for cell in row))
    more = (
        [text(f"  ... and {len(rows) - most:,} more; --json or --out has them all", "dim")] if len(rows) > most else []
    )
    return Group(Text(), grid, *more)


def facts(rows: Sequence[tuple[str, str]]) -> Group:
    grid = Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    grid.add_column(style="bold", no_wrap=True)
    grid.add_column(overflow="fold")
    for name, value in rows:
        grid.add_row(name, text(value))
    return Group(Text(), grid)


def certificate_line(certificate: dict[str, float]) -> str:
    names = {"kkt_residual": "KKT residual", "violation": "violation", "best_response_gap": "best-response gap"}
    names["consensus_error"] = "consensus error"
    return ", ".join(f"{label} {small(certificate[name])}" for name, label in names.items())


def summary(result: "Result") -> Group:
    title = Text.assemble(
        text(result.game["name"], "bold"),
        ": ",
        text(result.status, _COLOURS.get(result.status, "bold yellow")),
        text(f" after {result.rounds:,} {'iterations' if result.swarm else 'rounds'} of {result.method}"),
    )
    return Group(title, *_answer(result), facts(list(account(result))))


def _answer(result: "Result") -> Iterator[RenderableType]:
    outcome, limits = result.outcome, result.outcome["limits"]
    if result.equilibria is not None:
        names = list(result.x)[:8]
        yield table(
            ["equilibrium", *names], [[k, *(x[name] for name in names)] for k, x in enumerate(result.equilibria, 1)]
        )
        yield text(f"  {len(result.equilibria)} distinct certified equilibria were found. The list may be incomplete.")
        return
    if result.game["kind"] == "cournot":
        sold: dict[str, list[str]] = {}
        for variable, owner in zip(result.x, outcome["owners"], strict=True):
            sold.setdefault(owner, []).append(f"{variable[len(owner) + 1 :]} {result.x[variable]:.4g}")
        yield table(["firm", "profit", "quantities"], [[f, -outcome["costs"][f], ", ".join(sold[f])] for f in sold])
        by_name = {limit["name"]: limit for limit in limits}
        rows = []
        for market in outcome["markets"]:
            limit = by_name.get(market["name"], {"bound": None, "multiplier": None, "binding": False})
            state = "binds" if limit["binding"] else "slack"
            rows.append([market["name"], market["supply"], market["price"], limit["bound"], limit["multiplier"], state])
        yield table(["market", "supply", "price", "capacity", "shadow price", "limit"], rows)
        return
    if result.game["kind"] == "power":
        details = result.game["details"]
        profits = [
            -outcome["costs"][name] - fixed for name, fixed in zip(result.x, details["fixed_costs"], strict=True)
        ]
        buses = map(str, details["buses"])
        yield table(
            ["generator", "bus", "MW", "profit"], list(zip(result.x, buses, result.x.values(), profits, strict=True))
        )
        limits, total = [limit for limit in limits if limit["binding"]], sum(result.x.values())
        if limits:
            rows = [[limit["name"], limit["used"], limit["bound"], limit["multiplier"]] for limit in limits]
            yield table(["congested line", "MW", "limit", "shadow price"], rows)
        source = f", fitted to the case's load of {number(details['load'])} MW" if details["fitted"] else ""
        demand = f"price = {number(details['intercept'])} − {number(details['slope'])} × total{source}"
        price = f"{number(details['intercept'] - details['slope'] * total)} at a total of {number(total)} MW"
        yield facts([("demand", demand), ("price", price), *([] if limits else [("lines", "none is congested")])])
        return
    yield table(["variable", "player", "value"], list(zip(result.x, outcome["owners"], result.x.values(), strict=True)))
    binds = {limit["name"]: "binds" if limit["binding"] else "slack" for limit in limits}
    if result.multipliers:
        rows = [[name, value, binds.get(name, "")] for name, value in result.multipliers.items()]
        yield table(["shared constraint", "multiplier", "limit"], rows)


def account(result: "Result") -> Iterator[tuple[str, str]]:
    """How the answer was reached, as labelled lines."""
    yield "certificate", certificate_line(result.certificate)
    if swarm := result.swarm:
        polish = (
            "" if swarm["polished_fitness"] is None else f", {small(swarm['polished_fitness'])} after Newton's polish"
        )
        yield "fitness", f"{small(swarm['fitness'])} by the swarm in {swarm['evaluations']:,} evaluations{polish}"
    if steps := result.steps:
        notes = ["automatic" if steps["automatic"] else "as given"]
        notes += [f"α = {steps['alpha']:.3g}"] * bool(steps["alpha"]) + [f"τ = {steps['tau']:.3g}"] * (
            steps["tau"] != 1
        )
        notes += [f"back-offs: {steps['back_offs']}"] * bool(steps["back_offs"])
        verdict = "covered" if steps["proven"] else "not covered"
        yield "steps", f"{', '.join(notes)}; {verdict} by the thesis's proof: {steps['proof']}"
    if graph := result.graph:
        yield "graph", f"{graph['name']}: {graph['players']:,} players, {graph['edges']:,} edges"
    sent = result.communication
    if sent["messages"]:
        lost = f" ({sent['lost_messages']:,} lost)" if sent.get("lost_messages") else ""
        volume = f"{size(sent['wire_bytes'])} on the wire, {size(sent['payload_bytes'])} of it numbers"
        timed = f"; {sent['network_seconds']:.3g} s on that network" if "network_seconds" in sent else ""
        yield "traffic", f"{sent['messages']:,} messages{lost}, {volume}{timed}"
    if actors := result.actors:
        processes, nodes = len({(a["node"], a["pid"]) for a in actors}), len({actor["node"] for actor in actors})
        packed = f", with {result.game['players']:,} players packed onto them" * (
            result.graph is not None and len(actors) < result.game["players"]
        )
        across = (
            f"; {size(result.locality['between_nodes']['wire_bytes'])} between nodes"
            if result.locality and nodes > 1
            else ""
        )
        yield "actors", f"{processes} processes on {nodes} node{'s' * (nodes > 1)}{packed}{across}"
    for recovery in result.recoveries:
        lost = ", ".join(recovery["lost"][:6]) or "an actor or a link"
        yield (
            "recovered",
            f"lost {lost} after round {recovery['round']:,}; went back to round {recovery['resumed_from']:,}",
        )
    yield "time", f"{result.seconds['startup']:.2f} s to start, {result.seconds['solve']:.2f} s to solve"


def summary_text(result: "Result") -> str:
    console = Console(file=io.StringIO(), width=110, force_jupyter=False, force_terminal=False)
    with console.capture() as captured:
        console.print(summary(result))
    return "\n".join(line.rstrip() for line in captured.get().splitlines())


def diagnosis(report: dict[str, Any]) -> Group:
    game, graph = report["game"], report["graph"]
    modulus = "" if report["modulus"] is None else f", modulus {report['modulus']:.4g}"
    rows = [
        (
            "class",
            f"{game['class']}; players: {game['players']:,}, variables: {game['variables']:,}, "
            f"affine shared constraints: {game['shared']:,}",
        ),
        ("feasible", {True: "yes", False: "no", None: "no feasible point was found"}[report["feasible"]]),
        ("monotonicity", f"{report['monotonicity']}{modulus}{' (at sampled points)' * report['sampled']}"),
    ]
    if graph["connected"]:
        gap = f"{'at most ' * graph['estimated']}{graph['spectral_gap']:.4g}"
        rows.append(("graph", f"{graph['name']}: connected, {graph['edges']:,} edges, spectral gap {gap}"))
    else:
        rows.append(("graph", graph["message"]))
    rows += [("methods", ", ".join(report["methods"])), ("default", report["default_method"])]
    if point := report.get("point"):
        kind = "a variational equilibrium" if point["variational"] else "an equilibrium, but not a variational one"
        rows.append(("point", f"{kind if point['equilibrium'] else 'not an equilibrium'} (tolerance {point['tol']:g})"))
        rows.append(("certificate", certificate_line(point["certificate"])))
        gains = {player: gap for player, gap in point["gaps"].items() if gap}
        if gains and not point["equilibrium"]:
            player = max(gains, key=gains.__getitem__)
            rows.append(("best response", f"{player} could gain {gains[player]:.4g} alone"))
    return Group(text(game["name"], "bold"), facts(rows))


def comparison(results: Sequence["Result"]) -> Group:
    measure = "error" if all("error" in result.history for result in results) else "kkt_residual"
    marks = dict(zip("123456789abcdefghijklmnopqrstuvwxyz", results, strict=False))
    rows = [
        [
            f"{mark} {result.method}",
            result.status,
            result.rounds,
            result.communication["messages"],
            size(result.communication["wire_bytes"]),
            small(result.history[measure][-1]),
            f"{result.seconds['solve']:.2f}",
        ]
        for mark, result in marks.items()
    ]
    plots = [
        plot(
            {mark: (r.history[along], r.history[measure]) for mark, r in marks.items()},
            f"{measure} against {label}",
            unit,
        )
        for along, label, unit in (("round", "rounds", number), ("wire_bytes", "bytes", size))
    ]
    header = ["method", "status", "rounds", "messages", "on the wire", measure, "seconds"]
    return Group(text(results[0].game["name"], "bold"), table(header, rows), *plots)


def plot(curves: dict[str, tuple[list[float], list[float]]], label: str, unit: Callable[[Any], str]) -> Text:
    """Errors on a logarithmic scale, a row per decade. Each curve is drawn with its number."""
    width, decades = 64, 10
    longest = max((xs[-1] for xs, _ in curves.values()), default=0) or 1
    cells = [[" "] * (width + 1) for _ in range(decades + 1)]
    for mark, (xs, errors) in curves.items():
        for x, error in zip(xs, errors, strict=True):
            if error is not None and 0 < error < math.inf:
                cells[min(max(round(-math.log10(error)), 0), decades)][round(width * x / longest)] = mark
    lines = [f"  {f'1e-{row}' if row else '1':>6} │{''.join(marks).rstrip()}" for row, marks in enumerate(cells)]
    axis = [f"{'└':>10}{'─' * (width + 1)}", f"{'0':>11}{label:^{width - 12}}{unit(longest):>12}"]
    return Text("\n".join(["", *lines, *axis]), no_wrap=True)


@contextmanager
def progress_bar(tol: float) -> Iterator[Callable[[int, float], None] | None]:
    """The residual's way down to `tol`, in a terminal only."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield None
        return
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (SpinnerColumn(), BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("choosing steps and starting actors", total=None)

        def show(round: int, residual: float) -> None:
            share = math.log(min(max(residual, tol), 1.0)) / math.log(tol)
            bar.update(task, total=1.001, completed=share, description=f"round {round:,}  residual {residual:.1e}")

        yield show


@contextmanager
def working(what: str) -> Iterator[Callable[[str], None]]:
    """A spinner with a note that can be changed, in a terminal only."""
    with Console(stderr=True).status(what) as status:
        yield lambda note: status.update(text(f"{what}: {note}"))
