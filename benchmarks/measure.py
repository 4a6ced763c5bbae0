"""What the benchmarks share."""

import json
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

REPEATS = 5
#: The environment that holds the peers. `make bench` creates it.
PEERS = Path(os.environ.get("PEERS", ".venv-peers")).absolute()


def summary(values: Sequence[float]) -> str:
    return f"{np.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def show(label: str, values: Sequence[float], unit: str = "") -> None:
    print(f"  {label:62}{summary(values)} {unit}", flush=True)


def show_ratio(label: str, above: Sequence[float], below: Sequence[float]) -> None:
    show(label, [a / b for a, b in zip(above, below, strict=True)], "times")


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def peer(script: str, given: Any, launcher: Sequence[str] = ()) -> Any:
    """Run a script of peers/ in the peers' environment. It takes JSON as its argument and prints JSON last."""
    command = [
        *launcher,
        str(PEERS / "bin" / "python"),
        str(Path(__file__).parent / "peers" / script),
        json.dumps(given),
    ]
    ran = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=900)
    return json.loads(ran.stdout.splitlines()[-1])
