"""An XML parser for files that may be hostile."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn
from xml.parsers import expat

from rnpstream.errors import UsageError

MAX_DEPTH = 100
MAX_STRETCH_BYTES = 1 << 24  # from the end of one record to the end of the next


class XmlParser:
    """Calls `start` and `end` for each element, with its name less any prefix.

    It refuses a document type, so no entity is ever expanded or fetched. It also refuses to go far
    without `end` returning True, which says that a record has ended.
    """

    def __init__(
        self,
        name: str,
        start: Callable[[str, dict[str, str]], None],
        end: Callable[[str], bool],
        encoding: str | None = None,
    ) -> None:
        self.depth = 0  # that of the element which starts or ends, where the root's is 1
        self._name, self._on_start, self._on_end = name, start, end
        self._fed = self._record_end = 0
        self._expat = expat.ParserCreate(encoding, intern=None)
        self._expat.StartDoctypeDeclHandler = self._refuse_document_type
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end

    @property
    def offset(self) -> int:
        """That of the tag which is being handled."""
        return self._expat.CurrentByteIndex

    def feed(self, block: bytes, last: bool = False) -> None:
        try:
            self._expat.Parse(block, last)
        except (expat.ExpatError, ValueError, LookupError) as error:  # the others: its encoding
            problem = "XML that is cut off" if last else "invalid XML"
            raise UsageError(f"{self._name} is {problem} ({error})") from None
        self._fed += len(block)
        if self._fed - self._record_end > MAX_STRETCH_BYTES:
            self.refuse(f"a record of over {MAX_STRETCH_BYTES:,} bytes")

    def refuse(self, what: str) -> NoReturn:
        line = self._expat.CurrentLineNumber
        raise UsageError(f"{self._name} is refused, as it has {what} at line {line}")

    def _refuse_document_type(self, *_: object) -> None:
        self.refuse("a DOCTYPE, which could declare entities,")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"elements nested over {MAX_DEPTH} deep")
        self._on_start(name.rpartition(":")[2], attributes)

    def _end(self, name: str) -> None:
        if self._on_end(name.rpartition(":")[2]):
            self._record_end = self.offset
        self.depth -= 1
