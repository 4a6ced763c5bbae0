"""What is to be run: checked before anything starts, and stored in a checkpoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from nashmesh import catalogue
from nashmesh.agents.search import Data
from nashmesh.graphs import GraphLike, mesh_for
from nashmesh.network.errors import NetworkError
from nashmesh.network.mesh import Mesh
from nashmesh.options import Options
from nashmesh.scenarios.errors import InputError
from nashmesh.scenarios.game import Game
from nashmesh.solvers import methods
from nashmesh.solvers.rule import Rule
from nashmesh.solvers.settings import Setting, parse

LINK_OPTIONS = ("loss", "burst", "delay", "failure", "schedule", "compress", "trigger", "latency", "bandwidth")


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
            for name in LINK_OPTIONS:
                if getattr(options, name) != getattr(Options, name):
                    raise InputError(f"{name} applies to links between players, and {method} has none.")
            if graph is not None:
                mesh_for(game, graph, options.seed)
            return cls(game, method, None, options)
        catalogue.check_distributable(game, request.name)
        return cls(game, method, mesh_for(game, graph, options.seed), options)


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
