"""The audit trail."""

import asyncio
import json
import logging
import re
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from .config import Config
from .decision import Decision
from .jsontext import JsonObject, as_text
from .trust import Claims

if TYPE_CHECKING:
    from pymongo import MongoClient

MAX_TEXT_BYTES = 1024
MAX_QUEUED = 10_000

Caller = dict[str, str]  # the event's userId and userEmail

log = logging.getLogger(__name__)


def _mend(value: object) -> str:
    text = re.sub(r"[\x00\ud800-\udfff]", "\ufffd", as_text(value))
    return text.encode()[:MAX_TEXT_BYTES].decode(errors="ignore")


def caller_of(claims: Claims) -> Caller:
    """Return who the caller is. The claims must come from an accepted or trusted token."""
    email = _mend(claims.get("email")) or _mend(claims.get("preferred_username"))
    return {"userId": _mend(claims.get("sub")) or "anonymous"} | ({"userEmail": email} if email else {})


def _warn_lost(event: JsonObject, error: str) -> None:
    log.warning("audit write failed %s", json.dumps({"decision": event, "error": error}, default=str))


class Audit:
    """Writes events in the background, in batches."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._queue: list[JsonObject] = []
        self._client: MongoClient[JsonObject] | None = None
        self._writing: asyncio.Task[None] | None = None

    def add(self, caller: Caller, resource: str, scope: str, decision: Decision) -> None:
        if not self._config.audit_stdout and not self._config.mongo_uri:
            return
        now = datetime.now(UTC)
        event: JsonObject = {
            **caller,
            "resource": resource,
            "scope": scope,
            "allowed": decision.allowed,
            "reason": decision.reason,
            "source": "py",
            "service": self._config.service,
            "pdp": decision.source,
            "ts": now,
        }
        if self._config.audit_stdout:
            print("AUDIT", json.dumps(event | {"ts": now.isoformat(timespec="milliseconds")}), flush=True)
        if not self._config.mongo_uri:
            return
        if len(self._queue) < MAX_QUEUED:
            self._queue.append(event)
        else:
            _warn_lost(event, "the queue is full")
        self._writing = self._writing or asyncio.create_task(self._drain())

    async def close(self) -> None:
        if self._writing:
            await self._writing
        if self._client is not None:
            await asyncio.to_thread(self._client.close)

    async def _drain(self) -> None:
        while self._queue:
            batch, self._queue = self._queue, []
            try:
                await asyncio.to_thread(self._insert, batch)
            except Exception as error:
                for event in batch:
                    _warn_lost(event, type(error).__name__)  # the message may quote the URI
        self._writing = None

    def _insert(self, batch: list[JsonObject]) -> None:
        from pymongo import MongoClient  # slow to load, so only when it is used

        config = self._config
        if self._client is None:
            self._client = MongoClient(config.mongo_uri, timeoutMS=config.timeout * 1000)
        self._client[config.mongo_database][config.audit_collection].insert_many(batch, ordered=False)
