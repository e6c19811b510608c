"""Secrets that are given by reference, so that they stay off the command line."""

from __future__ import annotations

import os
from pathlib import Path


def resolved(value: str) -> str:
    """`env:NAME` and `file:PATH` stand for what they hold."""
    kind, _, name = value.partition(":")
    if kind == "env" and name:
        if name not in os.environ:
            raise ValueError(f"names the variable {name}, which is not set")
        return os.environ[name]
    if kind == "file" and name:
        try:
            return Path(name).read_text("utf-8").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8")
            raise ValueError(f"names the file {name}, which can't be read: {cause}") from None
    return value
