"""The settings, which come from the environment variables that the contract names."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import quote

NameRules = Literal["contract", "keycloak"]
# RBAC_EXACT_SCOPES: unset confirms a true, "true" asks only for the granted scopes, and "false" believes a true.
ScopeMode = Literal["confirm", "exact", "unconfirmed"]


@dataclass(frozen=True)
class Config:
    realm_url: str
    host: str
    audience: str
    token_audience: str
    scope_mode: ScopeMode
    timeout: float
    name_rules: NameRules
    cache_ttl: float
    cache_size: int
    bootstrap_admins: tuple[str, ...]
    unverified_email: bool
    trust_tokens: bool
    fallback_path: str
    service: str
    mongo_uri: str
    mongo_database: str
    audit_collection: str
    audit_stdout: bool


def config_from_env(env: Mapping[str, str] = os.environ) -> Config:
    """Read the settings. A bad value raises a ValueError that names the variable."""

    def text(name: str, unset: str = "") -> str:
        return env.get(name, "").strip() or unset

    def checked(name: str, unset: str, shape: str, want: str) -> str:
        value = text(name, unset)
        if not re.fullmatch(shape, value, re.IGNORECASE | re.ASCII):
            raise ValueError(f"{name} must be {want}")
        return value

    def flag(name: str) -> bool:
        value = checked(name, "no", "true|1|yes|on|false|0|no|off", "true or false")
        return value.lower() in {"true", "1", "yes", "on"}

    def seconds(name: str, unset: str) -> float:
        return float(checked(name, unset, r"\d*\.?\d+", "a number of seconds without a unit"))

    url = checked("KEYCLOAK_URL", "", r"https?://[^/?#@\s]+[^?#\s]*", "Keycloak's base URL")
    timeout = seconds("RBAC_TIMEOUT_SECONDS", "5")
    if not 0 < timeout <= 300:
        raise ValueError("RBAC_TIMEOUT_SECONDS must be above 0, at most 300")
    rules = checked("RBAC_NAME_RULES", "contract", "contract|keycloak", "contract or keycloak")
    return Config(
        realm_url=f"{url.rstrip('/')}/realms/{quote(text('KEYCLOAK_REALM', 'caipe'), safe='')}",
        host=text("RBAC_KEYCLOAK_HOST"),
        audience=checked("KEYCLOAK_RESOURCE_SERVER_ID", "", ".+", "the id of the client that owns the resources"),
        token_audience=text("RBAC_AUDIENCE"),
        scope_mode="exact" if flag("RBAC_EXACT_SCOPES") else "unconfirmed" if text("RBAC_EXACT_SCOPES") else "confirm",
        timeout=timeout,
        name_rules="keycloak" if rules.lower() == "keycloak" else "contract",
        cache_ttl=seconds("RBAC_CACHE_TTL_SECONDS", "60"),
        cache_size=int(checked("RBAC_CACHE_MAX_SIZE", "10000", r"\d+", "a whole number")),
        bootstrap_admins=tuple(filter(None, map(str.strip, text("BOOTSTRAP_ADMIN_EMAILS").split(",")))),
        unverified_email=flag("RBAC_BOOTSTRAP_UNVERIFIED_EMAIL"),
        trust_tokens=flag("RBAC_TRUST_TOKENS"),
        fallback_path=text("RBAC_FALLBACK_CONFIG_PATH"),
        service=text("RBAC_SERVICE_NAME", Path(sys.argv[0]).name or "python"),
        mongo_uri=text("MONGODB_URI"),
        mongo_database=text("MONGODB_DB", text("MONGODB_DATABASE", "caipe")),
        audit_collection=text("AUDIT_COLLECTION", "authz_decisions"),
        audit_stdout=flag("AUDIT_STDOUT_ENABLED"),
    )
