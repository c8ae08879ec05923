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


def parse_object(text: str) -> JsonObject | None:
    """Parse one JSON object. A key that appears twice is refused, because parsers differ on which one counts."""
    try:
        # int refuses NaN and Infinity, which are not JSON.
        parsed = json.loads(text, object_pairs_hook=_unique, parse_constant=int)
    except (ValueError, RecursionError):
        return None
    return parsed if isinstance(parsed, dict) else None
