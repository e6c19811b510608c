"""Text for people to read, some of which comes from the input."""

import codecs
import json

from rnpstream.errors import UsageError


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def printable(text: str) -> str:
    """The text with line ends, terminal escapes and other unseen characters spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def printable_json(lines: bytes) -> bytes:
    """The same JSON Lines for a terminal, which obeys some characters that JSON leaves bare."""
    safe = (c if c.isprintable() or c == "\n" else json.dumps(c)[1:-1] for c in lines.decode())
    return "".join(safe).encode()


def is_unicode(text: str) -> bool:
    """Whether it is free of lone surrogates, which no output could hold."""
    try:
        return text.isascii() or bool(text.encode())
    except UnicodeEncodeError:
        return False


def parse_encoding(name: str) -> str:
    """Python's own name for an encoding in which files can be read."""
    try:
        "a".encode(name)  # unlike lookup() alone, refuses codecs that are not for text
        b"\xff".decode(name, "backslashreplace")
        return codecs.lookup(name).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise UsageError(f"{name!r} is not an --encoding such as utf-8 or cp1252") from None
