"""What can go wrong with a graph or a link."""


class NetworkError(ValueError):
    """A graph or a link option cannot be used. The message names the cause."""


class Disconnected(NetworkError):
    """Some players cannot reach each other."""


class LinkBroken(Exception):
    """A connection ended, or carried a frame that was refused."""


class LinkSilent(Exception):
    """Nothing came from a peer within the time limit. The argument is the peer's number."""
