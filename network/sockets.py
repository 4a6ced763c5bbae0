"""TCP connections between neighbouring blocks, carrying a stream of msgpack values."""

import select
import socket
import struct
from collections.abc import Mapping
from typing import Any

import msgpack

from nashmesh.network.errors import LinkBroken, LinkSilent

# A peer is at most two frames behind, so frames this small always fit the kernel's buffers and sending never blocks.
SMALL_FRAME = 4096
CHUNK = 2**18


class Sockets:
    """Connections by peer. Anything but a timely, well-formed value of bounded size ends the exchange."""

    def __init__(self, connections: Mapping[int, socket.socket], timeout: float) -> None:
        self._connections = dict(connections)
        self._timeout = timeout
        self._buffer = memoryview(bytearray(CHUNK))
        limits = {"max_array_len": 8, "max_map_len": 0, "max_str_len": 0, "max_ext_len": 0}
        self._readers = {peer: msgpack.Unpacker(max_buffer_size=0, read_size=4096, **limits) for peer in connections}  # type: ignore[arg-type]
        for connection in connections.values():
            # The kernel's own time-out saves the poll that Python's makes before every call.
            connection.setblocking(True)
            limit = struct.pack("ll", int(timeout), int(timeout % 1 * 1e6))
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, limit)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, limit)

    def trade(self, frames: Mapping[int, bytes], limit: int) -> list[Any]:
        """Send each peer its frame, and return one decoded value from each, of at most `limit` bytes."""
        peer = -1
        try:
            if limit > SMALL_FRAME:
                self._send_while_reading(frames, limit)
            else:
                for peer, frame in frames.items():
                    self._connections[peer].sendall(frame)
            values = []
            for peer in frames:
                values.append(self._receive(peer, limit))
            return values
        except BlockingIOError:
            raise LinkSilent(peer) from None
        except (OSError, ValueError, msgpack.UnpackException) as error:
            raise LinkBroken(f"A link failed: {error!r}") from None

    def _receive(self, peer: int, limit: int) -> Any:
        reader, taken = self._readers[peer], 0
        while True:
            for value in reader:
                return value
            if taken > limit:
                raise LinkBroken(f"Refused a frame from {peer} of more than {limit} bytes.")
            taken += self._read(peer)

    def _read(self, peer: int) -> int:
        count = self._connections[peer].recv_into(self._buffer)
        if not count:
            raise LinkBroken(f"The link to {peer} was closed.")
        self._readers[peer].feed(self._buffer[:count])
        return count

    def _send_while_reading(self, frames: Mapping[int, bytes], limit: int) -> None:
        """Two peers that each waited to finish sending a large frame would wait for ever."""
        peers = {self._connections[peer].fileno(): peer for peer in frames}
        unsent = {peer: memoryview(frame) for peer, frame in frames.items()}
        room = dict.fromkeys(frames, limit)
        while unsent:
            poller = select.poll()
            for number, peer in peers.items():
                poller.register(number, select.POLLIN * (room[peer] > 0) | select.POLLOUT * (peer in unsent))
            events = poller.poll(self._timeout * 1000)
            if not events:
                raise LinkSilent(next(iter(unsent)))
            for number, event in events:
                peer = peers[number]
                if event & select.POLLOUT:
                    unsent[peer] = unsent[peer][self._connections[peer].send(unsent[peer], socket.MSG_DONTWAIT) :]
                    if not unsent[peer]:
                        del unsent[peer]
                if event & ~select.POLLOUT:
                    room[peer] -= self._read(peer)

    def close(self) -> None:
        for connection in self._connections.values():
            connection.close()
