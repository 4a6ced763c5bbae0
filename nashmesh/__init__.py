"""Generalized Nash equilibria, sought by players who see only their neighbours."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nashmesh.api import resume, session, solve
    from nashmesh.checking import check
    from nashmesh.comparing import compare
    from nashmesh.result import Result
    from nashmesh.scenarios.builders import Player, from_callables, from_matrices, linear_vi
    from nashmesh.scenarios.errors import InputError
    from nashmesh.scenarios.game import Game
    from nashmesh.scenarios.generate import generate, write_market
    from nashmesh.scenarios.load import load
    from nashmesh.solvers.rule import Rule
    from nashmesh.sweeping import sweep

__all__ = [
    "Game",
    "InputError",
    "Player",
    "Result",
    "Rule",
    "check",
    "compare",
    "from_callables",
    "from_matrices",
    "generate",
    "linear_vi",
    "load",
    "resume",
    "session",
    "solve",
    "sweep",
    "write_market",
]

# Every actor and `--help` import this package, so each name is imported only when it is used.
_HOMES = {
    "api": ("resume", "session", "solve"),
    "checking": ("check",),
    "comparing": ("compare",),
    "result": ("Result",),
    "scenarios.builders": ("Player", "from_callables", "from_matrices", "linear_vi"),
    "scenarios.errors": ("InputError",),
    "scenarios.game": ("Game",),
    "scenarios.generate": ("generate", "write_market"),
    "scenarios.load": ("load",),
    "solvers.rule": ("Rule",),
    "sweeping": ("sweep",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"nashmesh.{home}"), name)
    raise AttributeError(f"module 'nashmesh' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
