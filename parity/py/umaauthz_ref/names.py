"""Which names and tokens may be sent. Always fullmatch: `$` also matches before a final newline."""

import re

from .config import NameRules

MAX_NAME_BYTES = 255
MAX_TOKEN_BYTES = 64 << 10

_RESOURCE = re.compile(r"[a-z0-9_]+(:[A-Za-z0-9_-]+)?")
_SCOPE = re.compile(r"[a-z_]+")
_TOKEN = re.compile(r"[!-~]+")
_PLAIN = re.compile(r"[^#\x00-\x1f\x7f-\x9f\ud800-\udfff]+")  # a lone surrogate has no UTF-8
_TYPE_QUERY = re.compile(r"resource-type(-any|-owner|-instance)?:")


def _is_plain(name: str) -> bool:
    return bool(_PLAIN.fullmatch(name)) and len(name.encode()) <= MAX_NAME_BYTES and name == name.strip()


def is_resource(name: str, rules: NameRules) -> bool:
    if rules == "contract":
        return len(name) <= MAX_NAME_BYTES and bool(_RESOURCE.fullmatch(name))
    return _is_plain(name) and not _TYPE_QUERY.match(name)


def is_bare(resource: str, rules: NameRules) -> bool:
    """Under the contract's rules, a name without an instance stands for a whole service, which nobody shares."""
    return rules == "contract" and ":" not in resource


def is_scope(name: str, rules: NameRules) -> bool:
    if rules == "contract":
        return len(name) <= MAX_NAME_BYTES and bool(_SCOPE.fullmatch(name))
    return _is_plain(name) and "," not in name


def is_token(token: str) -> bool:
    return len(token) <= MAX_TOKEN_BYTES and bool(_TOKEN.fullmatch(token))
