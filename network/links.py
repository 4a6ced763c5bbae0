"""The one send path. A rule can reach its neighbours in no other way, and every message is counted here."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from nashmesh.network import wire
from nashmesh.network.errors import LinkBroken
from nashmesh.network.ledger import Ledger
from nashmesh.network.mesh import Array, Indices
from nashmesh.network.ports import Ports


class Transport(Protocol):
    def trade(self, frames: Mapping[int, bytes], limit: int) -> list[Any]: ...


class Links:
    """A block's links to its neighbours, where every message arrives whole and at once.

    Sums run over each player's neighbours in one fixed order, so packing does not change a single bit.
    """

    def __init__(self, ports: Ports, transport: Transport) -> None:
        self.ports, self.ledger = ports, Ledger(ports.player)
        self._transport = transport
        self._weight = ports.weight[:, None]
        self._most = max((max(len(peer.rows), peer.count) for peer in ports.peers), default=0)
        self._cells: dict[int, Indices] = {}
        self._round = self._exchange = 0

    def begin(self, round: int) -> None:
        self._round, self._exchange = round, 0

    def laplacian(self, *values: Array, conserved: int = 0) -> list[Array]:
        """One exchange: send each player's row of every array to its neighbours, and return Σ_j w_ij (v_i − v_j)."""
        widths = [value.shape[1] for value in values]
        message = values[0] if len(values) == 1 else np.concatenate(values, axis=1)
        width = message.shape[1]
        if not width:
            return list(values)
        if width not in self._cells:
            self._cells[width] = (self.ports.row[:, None] * width + np.arange(width)).ravel()
        free = sum(widths[: len(widths) - conserved])
        flows = self._weight * self._differences(message, [width for width in widths if width], free)
        sums = np.bincount(self._cells[width], flows.ravel(), message.size).reshape(message.shape)
        parts, start = [], 0
        for width in widths:
            parts.append(sums[:, start : (start := start + width)].astype(np.float64, copy=False))
        return parts

    def _differences(self, message: Array, widths: Sequence[int], free: int) -> Array:
        """v_i − v_j for each port. The columns after the first `free` are conserved."""
        received = self.swap(message)
        table = np.concatenate([message, *received]) if received else message
        return (message if len(message) == 1 else message.take(self.ports.row, 0)) - table.take(self.ports.source, 0)

    def swap(self, message: Array) -> list[Array]:
        """One exchange, without the sums: the rows that come from each peer."""
        ports, size = self.ports, 8 * message.shape[1]
        self.ledger.sent_by_all(self._exchange, size)
        tags = (self._round, self._exchange)
        self._exchange += 1
        if not ports.peers:
            return []
        if len(message) == 1:
            frame = wire.frame(ports.block, *tags, message.astype("<f8", copy=False).tobytes())
            frames = {peer.block: frame for peer in ports.peers}
        else:
            parts = {peer.block: np.ascontiguousarray(message[peer.rows], "<f8") for peer in ports.peers}
            frames = {block: wire.frame(ports.block, *tags, part.data.cast("B")) for block, part in parts.items()}
        replies = self._transport.trade(frames, wire.LONGEST_HEADER + self._most * size)
        received = []
        for peer, reply in zip(ports.peers, replies, strict=True):
            payload = wire.contents(reply, peer.block, *tags)[0]
            if len(payload) != peer.count * size:
                raise LinkBroken("Refused a frame with a payload of the wrong size.")
            received.append(np.ndarray((peer.count, size // 8), "<f8", payload))
        return received

    def memory(self) -> dict[str, np.ndarray]:
        """What the links remember between rounds, with a row per port."""
        return {}

    def recall(self, memory: Mapping[str, np.ndarray]) -> None:
        """Replace what the links remember. With nothing, they start afresh."""
