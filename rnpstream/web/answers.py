"""This module has what the routes under /api share: reading a query, and writing JSON."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import msgspec
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.responses import Response

from rnpstream.model.pattern import Pattern
from rnpstream.web.ranking import RankedPattern

COUNTS = ("support", "users", "repeat_users")

Json = dict[str, Any]


def json_response(**fields: Any) -> Response:
    return Response(msgspec.json.encode(fields), media_type="application/json")


def pattern_json(row: RankedPattern | Pattern) -> Json:
    return {"id": row.id, "pattern": row.itemsets} | {name: getattr(row, name) for name in COUNTS}


def check_names(parameters: QueryParams, known: Collection[str]) -> None:
    for name in parameters:
        if name not in known:
            raise HTTPException(400, f"unknown parameter {name!r}: use {', '.join(known)}")
