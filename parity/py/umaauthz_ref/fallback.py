"""The rules for an outage."""

import asyncio
import codecs
import logging
from collections.abc import Callable
from pathlib import Path

from .jsontext import JsonObject, as_text, parse_object

DEFAULT_PATH = "/etc/keycloak/realm-config-extras.json"
MAX_FILE_BYTES = 4 << 20
RELOAD_SECONDS = 2

log = logging.getLogger(__name__)


def _read_text(path: str) -> str:
    with Path(path).open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError("it is larger than 4 MiB")
    return data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")


def _fields(value: object) -> JsonObject:
    items = value.items() if isinstance(value, dict) else ()
    return {key: item for key, item in items if key not in {"$comment", "$schema"}}


def _parse_roles(text: str) -> dict[str, str]:
    """Return the role that opens each resource. A file with any mistake raises ValueError."""
    if not text.strip():
        return {}
    file = _fields(parse_object(text))
    version, rules = file.get("version"), file.get("pdp_unavailable_fallback")
    if version != 1 or version is True or not isinstance(rules, dict) or len(file) != 2:
        raise ValueError('it must be JSON with only "version": 1 and "pdp_unavailable_fallback", and no key twice')
    roles = {}
    for resource, entry in _fields(rules).items():
        rule = _fields(entry)
        role = as_text(rule.get("role")).strip()
        sound = {"mode": "realm_role", "role": role} if role else {"mode": "deny_all"}
        if rule != sound or resource != resource.strip():
            raise ValueError(f"the rule for {resource!r} must be deny_all, or realm_role with a role")
        if role:
            roles[resource] = role
    return roles


class Fallback:
    """The fallback rules, whose file is read again every few seconds."""

    def __init__(self, path: str, need_keys: Callable[[], None]) -> None:
        self.roles: dict[str, str] = {}
        self._path = path
        self._need_keys = need_keys
        self._problem = ""
        self._load()

    def close(self) -> None:
        self._timer.cancel()

    def _load(self) -> None:
        self._timer = asyncio.get_running_loop().call_later(RELOAD_SECONDS, self._load)
        path = self._path or DEFAULT_PATH
        try:
            self.roles, self._problem = _parse_roles(_read_text(path)), ""
        except (OSError, ValueError) as error:
            expected = isinstance(error, FileNotFoundError) and not self._path
            if not expected and str(error) != self._problem:
                log.warning("no fallback rules: %s: %s", path, error)
            self.roles, self._problem = {}, str(error)
        if self.roles:
            self._need_keys()
