import enum
from dataclasses import dataclass


class Reason(enum.Enum):
    NO_CAPABILITY = "DENY_NO_CAPABILITY"


@dataclass
class Result:
    allowed: object
    reason: Reason | None = None
