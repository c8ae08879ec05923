"""Strict parsing of JSON that comes from outside."""

import json

JsonObject = dict[str, object]


def as_text(value: object) -> str:
    return value if isinstance(value, str) else ""


def _unique(pairs: list[tuple[str, object]]) -> JsonObject:
    found = dict(pairs)
    if len(found) != len(pairs):
        raise ValueError("a key stands twice")
    return found


def parse(text: str) -> object:
    """Parse JSON, or return None. A key that appears twice is refused, because parsers differ on which one counts."""
    try:
        # int refuses NaN and Infinity, which are not JSON.
        return json.loads(text, object_pairs_hook=_unique, parse_constant=int)
    except (ValueError, RecursionError):
        return None


def parse_object(text: str) -> JsonObject | None:
    parsed = parse(text)
    return parsed if isinstance(parsed, dict) else None
