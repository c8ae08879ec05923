"""The seven steps of a check."""

import asyncio
import string
import time
from collections.abc import Callable

from .audit import Audit, Caller, caller_of
from .cache import Cache, cache_key
from .config import Config
from .decision import Decision
from .fallback import Fallback
from .jsontext import as_text
from .keycloak import Keycloak, Verdict
from .names import is_resource, is_scope, is_token
from .trust import Claims, Trust, expiry, unverified

_DECISIONS: dict[Verdict, Decision] = {
    "allowed": Decision("OK", "keycloak"),
    "denied": Decision("DENY_NO_CAPABILITY", "keycloak"),
    "forbidden": Decision("DENY_NO_CAPABILITY", "keycloak"),
    "rejected": Decision("DENY_INVALID_TOKEN", "keycloak"),
    "unusable": Decision("DENY_PDP_UNAVAILABLE"),
    "outage": Decision("DENY_PDP_UNAVAILABLE"),
}
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def _fold(email: str) -> str:
    """Ignore ASCII case only: Unicode's rules would let the Kelvin sign pass for a k."""
    return email.strip(" \t\r\n").translate(_ASCII_LOWER)


def _has_role(claims: Claims, role: str) -> bool:
    access = claims.get("realm_access")
    roles = access.get("roles") if isinstance(access, dict) else None
    return isinstance(roles, list) and role in roles


class Authorizer:
    """Checks permissions. Create it inside the event loop that will use it."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._keycloak = Keycloak(config)
        self._trust = Trust(self._keycloak, config.trust_tokens)
        self._fallback = Fallback(config.fallback_path, self._trust.start)
        self._audit = Audit(config)
        self._cache: Cache[Caller] = Cache(config.cache_size)
        self._flights: dict[str, asyncio.Task[Verdict]] = {}
        self._admins = {_fold(email) for email in config.bootstrap_admins}
        if self._admins:
            self._trust.start()

    async def require(self, token: str, resource: str, scope: str) -> Decision:
        """Ask whether the token may use a scope of a resource. Every decision makes one audit event."""
        good_resource = is_resource(resource, self._config.name_rules)
        good_scope = is_scope(scope, self._config.name_rules)
        if good_resource and good_scope:
            decision, vouched = await self._check(token, resource, scope)
        else:
            decision, vouched = Decision("DENY_RESOURCE_UNKNOWN"), None
        caller = vouched or self._known_caller(token, decision)
        self._audit.add(
            caller, resource if good_resource else "_invalid", scope if good_scope else "_invalid", decision
        )
        return decision

    async def close(self) -> None:
        """Write the last audit events. Call it after the last check has ended."""
        self._fallback.close()
        self._trust.close()
        await self._keycloak.close()
        await self._audit.close()

    async def _check(self, token: str, resource: str, scope: str) -> tuple[Decision, Caller | None]:
        if not self._admits(token):
            return Decision("DENY_INVALID_TOKEN"), None

        key = cache_key(token, resource, scope)
        if cached := self._cache.get(key):
            return Decision("OK", "cache"), cached

        deadline = time.time() + self._config.timeout
        if key not in self._flights:
            self._flights[key] = asyncio.create_task(self._ask(key, token, resource, scope))
        verdict = await asyncio.shield(self._flights[key])  # one caller giving up must not fail the others
        said = unverified(token)
        caller = caller_of(said) if verdict in {"allowed", "denied"} else None
        if caller:
            self._trust.notice(token)
        if verdict in {"allowed", "rejected"}:
            return _DECISIONS[verdict], caller

        async def proves(test: Callable[[Claims], bool]) -> bool:
            # The unverified claims decide only whether it is worth waiting to verify the token.
            return test(said) and test(await self._trust.verify(token, deadline))

        if await proves(self._is_admin):
            return Decision("OK_BOOTSTRAP_ADMIN"), caller_of(said)

        role = self._fallback.roles.get(resource, "")
        if verdict == "outage" and role and await proves(lambda claims: _has_role(claims, role)):
            return Decision("OK_ROLE_FALLBACK"), caller_of(said)
        return _DECISIONS[verdict], caller

    def _admits(self, token: str) -> bool:
        """Refuse a token for another service on its own word: Keycloak would reject one whose aud was edited."""
        wanted = self._config.token_audience
        if not wanted or not is_token(token):
            return is_token(token)
        aud = unverified(token).get("aud")
        return wanted in (aud if isinstance(aud, list) else [aud])

    async def _ask(self, key: str, token: str, resource: str, scope: str) -> Verdict:
        until = time.time() + self._config.cache_ttl  # counted from now, so a slow answer cannot extend it
        try:
            verdict = await self._keycloak.ask(token, resource, scope)
        finally:
            del self._flights[key]
        if verdict == "allowed":
            claims = unverified(token)
            self._cache.put(key, caller_of(claims), min(until, expiry(claims)))
        return verdict

    def _is_admin(self, claims: Claims) -> bool:
        email = as_text(claims.get("email"))
        if self._config.unverified_email:
            name = email or as_text(claims.get("preferred_username")) or as_text(claims.get("upn"))
            return _fold(name) in self._admins
        return claims.get("email_verified") is True and _fold(email) in self._admins

    def _known_caller(self, token: str, decision: Decision) -> Caller:
        """Name the caller only if the keys we have verify the token, so that nobody can forge a name in the trail."""
        overruled = self._config.trust_tokens and decision.reason == "DENY_INVALID_TOKEN"
        return caller_of({} if overruled or not self._admits(token) else self._trust.verify_now(token))
