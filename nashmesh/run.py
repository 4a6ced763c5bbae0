"""One run, from a checked request to its result and its folder."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from nashmesh import catalogue, checkpoint, files, folder, outcome
from nashmesh.agents import interrupts, runtime
from nashmesh.agents.history import History
from nashmesh.agents.loop import Ending, Limits, Loop, Position
from nashmesh.agents.search import Data, Search
from nashmesh.graphs import GraphLike, mesh_for
from nashmesh.network import ledger, ports
from nashmesh.network.errors import NetworkError
from nashmesh.network.mesh import Mesh
from nashmesh.options import Options
from nashmesh.result import Result
from nashmesh.scenarios.arrays import Array
from nashmesh.scenarios.errors import InputError
from nashmesh.scenarios.game import Game
from nashmesh.solvers import methods
from nashmesh.solvers.rule import Rule
from nashmesh.solvers.settings import Setting, parse

Progress = Callable[[int, float], None]

# Above this many players, they are packed onto as many actors as the cluster has cores.
ACTOR_EACH = 32
_LINK_OPTIONS = ("loss", "burst", "delay", "failure", "schedule", "compress", "trigger", "latency", "bandwidth")


@contextmanager
def input_errors() -> Iterator[None]:
    """The network floor has an error of its own. Users catch one kind."""
    try:
        yield
    except NetworkError as error:
        raise InputError(str(error)) from None


def known_settings(method: str | Rule) -> tuple[Setting, ...]:
    if isinstance(method, Rule):
        return (methods.ALPHA, methods.TAU, methods.START)
    if method in catalogue.DISTRIBUTED:
        return methods.METHODS[method].settings
    from nashmesh.agents import central, islands

    return {**central.SETTINGS, **islands.SETTINGS}[method]


@dataclass(frozen=True)
class Request:
    """What is to be run. `mesh` is None unless the method is distributed."""

    game: Game
    method: str | Rule
    mesh: Mesh | None
    options: Options

    @property
    def name(self) -> str:
        return self.method if isinstance(self.method, str) else type(self.method).__name__

    @classmethod
    def checked(cls, game: Game, method: str | Rule | None, graph: GraphLike, options: Options) -> "Request":
        method = catalogue.default_method(game) if method is None else method
        if not isinstance(method, Rule):
            catalogue.check_name(str(method))
        request = cls(game, method, None, options)
        options = replace(options, settings=parse(options.settings, known_settings(method), request.name))
        if options.all_equilibria and method not in catalogue.SWARMS:
            raise InputError(f"Only a swarm lists all equilibria, not {request.name}. Use --method ciqpso or hcpso.")
        if options.engine == "local" and (options.address or options.actors):
            raise InputError(
                "The local engine has no actors and joins no cluster. Drop --actors and --address, or use ray."
            )
        if not isinstance(method, Rule) and method not in catalogue.DISTRIBUTED:
            for name in _LINK_OPTIONS:
                if getattr(options, name) != getattr(Options, name):
                    raise InputError(f"{name} applies to links between players, and {method} has none.")
            if graph is not None:
                mesh_for(game, graph, options.seed)
            return cls(game, method, None, options)
        catalogue.check_distributable(game, request.name)
        return cls(game, method, mesh_for(game, graph, options.seed), options)


class Run:
    """`reference` adds the relative error to the history."""

    def __init__(
        self,
        request: Request,
        out: Path | None = None,
        progress: Progress | None = None,
        reference: Array | None = None,
    ) -> None:
        self._request, self._out, self._progress, self._reference = request, out, progress, reference
        self._stored: Data | None = None

    def execute(self, resumed: Data | None = None) -> Result:
        request, options, began = self._request, self._request.options, time.monotonic()
        with interrupts.deferred(), runtime.connect(options.address) as cluster:
            with self._search(cluster) as search:
                if self._out is not None and resumed is None:
                    self._keep(None, None)
                    folder.clear(self._out, keep=(folder.CHECKPOINT,))
                rounds = search.default_rounds if options.max_rounds is None else options.max_rounds
                limits = Limits(options.tol, rounds, options.window, options.checkpoint_every)
                keep = None if self._out is None else self._keep
                loop = Loop(request.game, search, limits, keep, self._progress, self._reference)
                if resumed is not None and resumed["position"] is not None:
                    loop.resume(_position(resumed["position"]), resumed["search"])
                ending = loop.run()
            result = self._result(ending, limits, time.monotonic() - began)
            if self._out is not None:
                from nashmesh.report import write_report

                folder.write_result(self._out, result)
                write_report(self._out)
        return result

    @contextmanager
    def _search(self, cluster: runtime.Cluster) -> Iterator[Search]:
        game, method, mesh, options = (getattr(self._request, f.name) for f in fields(Request))
        common: dict[str, Any] = {"seed": options.seed, "tol": options.tol, "max_rounds": options.max_rounds}
        if method in catalogue.CENTRAL:
            from nashmesh.agents.central import open_central

            yield open_central(game, method, options.settings, **common)
            return
        if options.address:
            cluster.nodes()  # A wrong address or token should not have to wait for the tuning.
        if mesh is None:
            from nashmesh.agents.islands import open_swarm

            common |= {
                "all_equilibria": options.all_equilibria,
                "cluster": cluster if options.engine == "ray" else None,
            }
            yield open_swarm(game, method, options.settings, timeout=options.timeout, **common)
            return
        from nashmesh.agents.coordinator import Coordinator
        from nashmesh.agents.distributed import Distributed, Watch
        from nashmesh.agents.engines import Engine, LocalEngine
        from nashmesh.agents.setup import Setup

        setup = Setup(game, method, mesh, options.settings, options.conditions)
        count = 1 if options.engine == "local" else options.actors or mesh.size
        if options.engine == "ray" and options.actors is None and mesh.size > ACTOR_EACH:
            count = max(2, cluster.cores())
        blocks, ranks = ports.pack(mesh, min(count, mesh.size))
        engine: Engine = LocalEngine()
        if options.engine == "ray":
            engine = Coordinator(cluster, [[game.players[i] for i in rows] for rows in blocks], ranks, options.timeout)
        yield Distributed(
            setup, engine, blocks, Watch(options.tol, options.history_every, options.latency, options.bandwidth)
        )
        engine.close()

    def _keep(self, position: Position | None, snapshot: Data | None) -> None:
        assert self._out is not None
        self._stored = self._stored or store(self._request)
        where = None if position is None else {**vars(position), "history": vars(position.history)}
        contents = {"request": self._stored, "position": where, "search": snapshot}
        files.write(self._out / folder.CHECKPOINT, checkpoint.encode(contents))

    def _result(self, ending: Ending, limits: Limits, seconds: float) -> Result:
        request, options, report, certificate = self._request, self._request.options, ending.report, ending.certificate
        game = request.game
        parameters = {**report["parameters"], "tol": limits.tol, "max_rounds": limits.max_rounds}
        if request.mesh is not None:
            parameters |= {"graph": request.mesh.name} | {name: getattr(options, name) for name in _LINK_OPTIONS}
        parameters |= {name: value for name in ("history_every", "all_equilibria") if (value := getattr(options, name))}
        links = report.get("links") or {name: [] for name in ("source", "target", *ledger.COLUMNS[:3])}
        return Result(
            status=ending.status,
            method=request.name,
            engine="local" if request.method in catalogue.CENTRAL else options.engine,
            seed=options.seed,
            parameters=parameters,
            rounds=ending.last.round,
            x=dict(zip(game.variables, ending.last.x.tolist(), strict=True)),
            multipliers=outcome.multipliers(game, certificate),
            certificate=outcome.figures(certificate),
            communication=report.get("communication", dict.fromkeys(ledger.COLUMNS[:3], 0)),
            seconds={"startup": seconds - ending.seconds, "solve": ending.seconds},
            actors=report.get("actors", []),
            game=outcome.describe(game),
            outcome=outcome.outcome(game, ending.last.x, certificate),
            recoveries=ending.recoveries,
            message=ending.message,
            history=outcome.columns(ending.history.rows),
            links=outcome.columns(links) if isinstance(links, list) else links,
            trace=outcome.trace(game, ending.history, report.get("estimated", [])),
            **{
                name: report.get(name) for name in ("graph", "steps", "locality", "coordination", "swarm", "equilibria")
            },
        )


def _position(stored: Data) -> Position:
    history = History(**stored["history"])
    history.residuals = [(round, value) for round, value in history.residuals]
    return Position(**{**stored, "history": history})


def store(request: Request) -> Data:
    """A request as data. Python callables and a user's rule are left out, so resuming needs them again."""
    from nashmesh.scenarios.stored import to_data

    game, mesh = request.game, request.mesh
    return {
        "game": to_data(game),
        "variables": game.variables,
        "method": request.name,
        "own_rule": isinstance(request.method, Rule),
        "mesh": None if mesh is None else {f.name: getattr(mesh, f.name) for f in fields(Mesh)},
        "options": asdict(request.options),
    }


def recall(stored: Data, game: Game | None, rule: Rule | None, changes: Data) -> Request:
    from nashmesh.scenarios.stored import from_data

    if stored["game"] is not None:
        game = from_data(stored["game"])
    elif game is None or not np.array_equal(game.variables, stored["variables"]):
        raise InputError(
            "This run's game is made of Python functions. Resume it with nashmesh.resume(folder, game=...)."
        )
    if stored["own_rule"] and type(rule).__name__ != stored["method"]:
        raise InputError(
            f"This run used your own {stored['method']}. Resume it with nashmesh.resume(folder, method=...)."
        )
    options = Options.of(stored["options"] | changes)
    mesh = None if stored["mesh"] is None else Mesh(**stored["mesh"])
    return Request(game, rule if rule is not None and stored["own_rule"] else stored["method"], mesh, options)
