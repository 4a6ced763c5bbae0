"""HTML in which a string is text unless it was built here, so that a user's name can never become markup."""

from collections.abc import Iterable
from html import escape


class Markup(str):
    pass


def printable(text: str) -> str:
    """Control characters and lone surrogates are spelled out."""
    return text if text.isprintable() else text.translate({ord(c): repr(c)[1:-1] for c in text if not c.isprintable()})


def joined(parts: Iterable[object]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(printable(str(part))) for part in parts))


def tag(element: str, *children: object, **attributes: object) -> Markup:
    """`stroke_width` is written `stroke-width`, and `class_` is `class`. An attribute that is None is left out."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{_value(value)}"'
        for name, value in attributes.items()
        if value is not None
    )
    end = "" if element in ("input", "meta") else f"</{element}>"
    return Markup(f"<{element}{written}>{joined(children)}{end}")


def _value(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else joined([value])
