"""Starting an embedded Ray, or joining a cluster, and leaving the caller's process as it was."""

import logging
import secrets
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from nashmesh.agents import interrupts, sandbox
from nashmesh.scenarios.errors import InputError

# Ray puts Unix sockets about 70 characters deep in its folder, and their paths end at 103.
LONGEST_TEMPORARY_PATH = 16
# Blocks of players go through the object store once; rounds never do.
OBJECT_STORE_BYTES = 2**30


def is_running() -> bool:
    """Whether this process is connected to Ray already."""
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


@contextmanager
def embedded() -> Iterator[None]:
    """A private Ray that listens on loopback only, asks for a token and leaves no file behind."""
    parent = None if len(tempfile.gettempdir()) <= LONGEST_TEMPORARY_PATH else "/tmp"
    with tempfile.TemporaryDirectory(prefix="nashmesh-", dir=parent, ignore_cleanup_errors=True) as folder:
        changes = {
            **sandbox.private_home(Path(folder)),
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        }
        options = {"include_dashboard": False, "object_store_memory": OBJECT_STORE_BYTES, "_temp_dir": folder}
        with _connection("local", changes, options):
            yield


@contextmanager
def joined(address: str) -> Iterator[None]:
    """A connection to the cluster whose head is at HOST:PORT."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"The address must be HOST:PORT, not {address!r}.")
    try:  # Ray itself would retry for many minutes.
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError as error:
        raise InputError(f"No Ray head answers at {address}: {error.strerror or error}.") from None
    with ExitStack() as stack:
        try:
            stack.enter_context(_connection(address, sandbox.QUIET, {}))
        except Exception as error:
            raise InputError(f"Cannot join the Ray cluster at {address}: {' '.join(str(error).split())}") from None
        yield


@contextmanager
def _connection(address: str, changes: Mapping[str, str], options: Mapping[str, Any]) -> Iterator[None]:
    hook = sys.excepthook
    with sandbox.environment(sandbox.QUIET):
        import ray
        from ray._private import ray_constants, worker
        from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    # Ray reads its loopback switch once, on import, and the caller may have imported it already.
    reachable = ray_constants.ENABLE_RAY_CLUSTER
    ray_constants.ENABLE_RAY_CLUSTER = reachable and address != "local"
    # `log_to_driver` does not cover the raylet's advice, which would land in the middle of `--json`.
    chatty, worker._worker_logs_enabled = worker._worker_logs_enabled, False
    try:
        with sandbox.environment(changes), interrupts.handlers_kept(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            AuthenticationTokenLoader.instance().reset_cache()
            ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False, **options)
        yield
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ray.shutdown()
        AuthenticationTokenLoader.instance().reset_cache()
        ray_constants.ENABLE_RAY_CLUSTER, worker._worker_logs_enabled = reachable, chatty
        sys.excepthook = hook
