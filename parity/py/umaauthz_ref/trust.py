"""Local verification of tokens. A token that fails it is treated as having no claims."""

import asyncio
import logging
import math
import time

import jwt

from .jsontext import JsonObject, as_text
from .keycloak import FAILURES, Keycloak

Claims = JsonObject

# Only public-key algorithms: with HMAC, a published key would be a shared secret.
ALGORITHMS = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"]
REFRESH_SECONDS = 60
RETRY_SECONDS = 5
MAX_KEY_AGE_SECONDS = 7 * 24 * 3600

_BAD_TOKEN = (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError)
log = logging.getLogger(__name__)


def unverified(token: str) -> Claims:
    """Return a token's claims without verifying them."""
    try:
        # Keycloak accepts a token with dots added, and its exp and sub must not get lost that way.
        header, payload, _ = token.split(".", 2)
        return jwt.decode(f"{header}.{payload}.", options={"verify_signature": False})
    except _BAD_TOKEN:
        return {}


def expiry(claims: Claims) -> float:
    """Return when the claims expire. An exp that is not a date counts as expired."""
    exp = claims.get("exp", math.inf)
    return exp if isinstance(exp, int | float) and exp > 0 else 0


def _is_live_bearer(claims: Claims) -> bool:
    nbf = claims.get("nbf", 0)
    in_date = isinstance(nbf, int | float) and nbf <= time.time() < expiry(claims)
    return in_date and claims.get("typ", "Bearer") == "Bearer" and "cnf" not in claims


def _key_id(token: str) -> str:
    try:
        return as_text(jwt.get_unverified_header(token).get("kid"))
    except _BAD_TOKEN:
        return ""


class Trust:
    def __init__(self, keycloak: Keycloak, trust_all: bool) -> None:
        self._keycloak = keycloak
        self._trust_all = trust_all
        self._issuer = ""
        self._keys: dict[str, jwt.PyJWK] = {}
        self._fetched = self._demanded = 0.0
        self._fetching: asyncio.Task[None] | None = None
        self._following: asyncio.Task[None] | None = None

    def start(self) -> None:
        """Start to fetch the realm's keys, and keep them fresh."""
        if not self._trust_all and not self._following:
            self._fetch()
            self._following = asyncio.create_task(self._follow())

    def notice(self, token: str) -> asyncio.Task[None] | None:
        """Fetch the keys again if the token's is missing, so that a rotation is followed before an outage."""
        if not self._following or _key_id(token) in self._keys:
            return None
        if not self._fetching and time.time() - self._demanded >= RETRY_SECONDS:
            self._demanded = time.time()
            self._fetch()
        return self._fetching

    async def verify(self, token: str, deadline: float) -> Claims:
        """Like verify_now, but wait until the deadline for a fetch that may bring the token's key."""
        if fetching := self.notice(token):
            await asyncio.wait([fetching], timeout=max(0, deadline - time.time()))
        return self.verify_now(token)

    def verify_now(self, token: str) -> Claims:
        claims = unverified(token) if self._trust_all else self._signed(token)
        return claims if _is_live_bearer(claims) else {}

    def close(self) -> None:
        for task in (self._following, self._fetching):
            if task:
                task.cancel()

    def _signed(self, token: str) -> Claims:
        key = self._keys.get(_key_id(token))
        if key is None or time.time() - self._fetched > MAX_KEY_AGE_SECONDS:
            return {}
        try:
            return jwt.decode(
                token,
                key,
                ALGORITHMS,
                issuer=self._issuer,
                options={"require": ["exp", "typ"], "verify_aud": False, "verify_iat": False},
            )
        except _BAD_TOKEN:
            return {}

    async def _follow(self) -> None:
        while True:
            await asyncio.sleep(RETRY_SECONDS)
            if time.time() - self._fetched >= REFRESH_SECONDS:
                self._fetch()

    def _fetch(self) -> None:
        self._fetching = self._fetching or asyncio.create_task(self._download())

    async def _download(self) -> None:
        # The keys come from our own URL: the published jwks_uri is often one that a cluster cannot reach.
        try:
            issuer = as_text((await self._keycloak.get("/.well-known/openid-configuration")).get("issuer"))
            keys = jwt.PyJWKSet.from_dict(await self._keycloak.get("/protocol/openid-connect/certs")).keys
            if not issuer:
                raise ValueError("the realm names no issuer")
            self._keys = {key.key_id: key for key in keys if key.key_id and key.public_key_use in {"sig", None}}
            self._issuer, self._fetched = issuer, time.time()
        except (*FAILURES, jwt.PyJWTError) as error:
            log.warning("the realm's keys were not fetched: %s", str(error) or type(error).__name__)
        finally:
            self._fetching = None
