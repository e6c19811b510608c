"""This module puts the report's content, scripts and styles into one HTML document."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Iterable
from hashlib import sha256
from html import escape
from importlib.resources import files
from importlib.resources.abc import Traversable
from string import Template

import msgspec

from rnpstream.util.text import printable

_STYLES = ("theme.css", "drawing.css", "report.css")
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "\./([\w.]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:const|function) (\w+))", re.MULTILINE)


def drawing_files() -> list[Traversable]:
    """Return the scripts and styles that the dashboard uses too."""
    return list(files("rnpstream.reporting").joinpath("drawing").iterdir())


def document(title: str, content: object, summary: Iterable[str]) -> str:
    """Return the page that draws `content`. A viewer that runs no scripts shows the `summary`.

    Its policy allows its own script and style alone, so it can't make any request.
    """
    own = files("rnpstream.reporting").joinpath("page").iterdir()
    texts = {file.name: file.read_text("utf-8") for file in [*drawing_files(), *own]}
    script, style = _bundle("report.js", texts), "\n".join(texts[name] for name in _STYLES)
    return Template(texts["report.html"]).substitute(
        title=escape(printable(title)),
        script=script,
        script_hash=_hash(script),
        style=style,
        style_hash=_hash(style),
        # With no < in it, no text can end the element or open a comment.
        content=msgspec.json.encode(content).decode().replace("<", "\\u003c"),
        summary="".join(f"<p>{escape(printable(line))}</p>" for line in summary),
    )


def _bundle(entry: str, texts: dict[str, str]) -> str:
    """Join a module and those that it imports into one script, each in a scope of its own."""
    scopes: dict[str, str] = {}

    def add(name: str) -> None:
        for _, imported in _IMPORT.findall(texts[name]):
            if imported not in scopes:
                add(imported)
        exported = ", ".join(export for _, export in _EXPORT.findall(texts[name]))
        body = _EXPORT.sub(r"\1", _IMPORT.sub(r'const \1 = modules["\2"];', texts[name]))
        scopes[name] = f'modules["{name}"] = (() => {{\n{body}return {{ {exported} }};\n}})();\n'

    add(entry)
    return "const modules = {};\n" + "".join(scopes.values())


def _hash(text: str) -> str:
    return b64encode(sha256(text.encode()).digest()).decode()
