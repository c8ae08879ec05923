"""The cache of allows."""

import hashlib
import time
from collections import OrderedDict
from typing import Generic, TypeVar

T = TypeVar("T")


def cache_key(token: str, resource: str, scope: str) -> str:
    return f"{hashlib.sha256(token.encode(errors='surrogatepass')).hexdigest()}:{resource}#{scope}"


class Cache(Generic[T]):
    """A least-recently-used cache in which each entry has its own expiry time."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: OrderedDict[str, tuple[T, float]] = OrderedDict()

    def get(self, key: str) -> T | None:
        entry = self._entries.pop(key, None)
        if entry is None or entry[1] <= time.time():
            return None
        self._entries[key] = entry
        return entry[0]

    def put(self, key: str, value: T, until: float) -> None:
        if until > time.time():
            self._entries[key] = (value, until)
        if len(self._entries) > self._size:
            self._entries.popitem(last=False)
