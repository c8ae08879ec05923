"""The answer to a check."""

from dataclasses import dataclass
from typing import Literal

Reason = Literal[
    "OK",
    "OK_ROLE_FALLBACK",
    "OK_BOOTSTRAP_ADMIN",
    "DENY_NO_CAPABILITY",
    "DENY_PDP_UNAVAILABLE",
    "DENY_INVALID_TOKEN",
    "DENY_RESOURCE_UNKNOWN",
]
Source = Literal["keycloak", "cache", "local"]


@dataclass(frozen=True, slots=True)
class Decision:
    reason: Reason
    source: Source = "local"

    @property
    def allowed(self) -> bool:
        return self.reason.startswith("OK")

    def __bool__(self) -> bool:
        """Keep `if decision:` from allowing everyone."""
        return self.allowed
