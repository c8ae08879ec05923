"""The questions of `rbacctl parity`. The adapter uses this too, so it needs only the standard library."""

import asyncio
import sys
from collections.abc import AsyncIterator
from typing import NamedTuple

from .jsontext import parse_object


class Question(NamedTuple):
    id: object
    token: str
    resource: str
    scope: str


async def questions() -> AsyncIterator[Question]:
    # In a thread, so that background work goes on while no question comes.
    while line := await asyncio.to_thread(sys.stdin.buffer.readline):
        if not line.strip():
            continue
        match parse_object(line.decode(errors="surrogateescape")):
            case {"id": id_, "token": str(token), "resource": str(resource), "scope": str(scope)}:
                yield Question(id_, token, resource, scope)
            case _:
                raise ValueError('each line must be a JSON object with "id", "token", "resource" and "scope"')
