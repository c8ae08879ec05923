"""The request to Keycloak, and the contract's answer table."""

import asyncio
from types import SimpleNamespace
from typing import Literal

import aiohttp

from .config import Config
from .jsontext import JsonObject, as_text, parse, parse_object
from .names import is_bare, is_resource

MAX_REPLY_BYTES = 1 << 20

# "allowed" and "denied" show that Keycloak accepted the token; "forbidden" is a 403 that may be a proxy's;
# "unusable" means that there was no decision, but not because of an outage.
Verdict = Literal["allowed", "denied", "forbidden", "rejected", "unusable", "outage"]

_Form = list[tuple[str, str]]

FAILURES = (aiohttp.ClientError, OSError, ValueError)
_DOWN = (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError)


def _read_verdict(status: int, text: str) -> Verdict:
    fields = parse_object(text) or {}
    if status == 200 and isinstance(fields.get("result"), bool) and "error" not in fields:
        return "allowed" if fields["result"] else "denied"
    return _read_refusal(status, text)


def _grants_on(names: list[str], status: int, text: str) -> list[JsonObject] | None:
    """Return what a reply in permissions mode lists under these names or ids, or None if it is no list."""
    listed = parse(text)
    if status != 200 or not isinstance(listed, list) or not all(isinstance(grant, dict) for grant in listed):
        return None
    return [grant for grant in listed if grant.get("rsname") in names or grant.get("rsid") in names]


def _holds(grants: list[JsonObject], scope: str) -> bool:
    return any(isinstance(scopes := grant.get("scopes"), list) and scope in scopes for grant in grants)


def _read_refusal(status: int, text: str) -> Verdict:
    """Go by the error code first, because its status differs between Keycloak's versions."""
    body = parse_object(text)
    fields = body or {}
    code = as_text(fields.get("error"))
    description = as_text(fields.get("error_description"))
    words = text if body is None else f"{code} {description}"
    # A proxy's error page may hold links and the requested path, whose words must not count.
    words = words.lower().replace("https://", "").replace("realms", "")
    if code in {"invalid_grant", "unauthorized_client"} or status in {401, 431}:
        return "rejected"
    if code in {"invalid_resource", "invalid_scope"}:
        return "denied"
    if code == "invalid_request" or ((status == 403 or code == "access_denied") and "realm" in words):
        return "unusable"
    if status == 403 and code == "access_denied":
        return "denied" if description in {"not_authorized", "request_submitted"} else "forbidden"
    if status == 403:
        return "unusable" if "https" in words else "forbidden"
    if status >= 500 and code == "access_denied":
        return "forbidden"
    return "outage" if 500 <= status <= 599 else "unusable"


async def _note_reuse(_session: aiohttp.ClientSession, trace: SimpleNamespace, _event: object) -> None:
    trace.trace_request_ctx["reused"] = True


class Keycloak:
    """Speaks to one realm."""

    def __init__(self, config: Config) -> None:
        self._config = config
        trace = aiohttp.TraceConfig()
        trace.on_connection_reuseconn.append(_note_reuse)
        self._session = aiohttp.ClientSession(
            headers={"Accept": "application/json"} | ({"Host": config.host} if config.host else {}),
            cookie_jar=aiohttp.DummyCookieJar(),
            # No limit: a wait for our own pool must not pass for an outage.
            connector=aiohttp.TCPConnector(limit=0),
            trace_configs=[trace],
        )

    async def ask(self, token: str, resource: str, scope: str) -> Verdict:
        """Decide one pair. All the requests that this takes share one time limit."""
        try:
            return await self._decide(token, resource, scope, self._deadline())
        except FAILURES as error:
            # A refused certificate, or a reply that is not HTTP, must not open the fallback.
            down = isinstance(error, _DOWN) and not isinstance(error, aiohttp.ClientSSLError)
            return "outage" if down else "unusable"

    async def get(self, path: str) -> JsonObject:
        """Fetch a public document of the realm, or raise one of FAILURES."""
        status, text = await self._send(path, self._deadline(), {})
        body = parse_object(text)
        if status != 200 or body is None:
            raise ValueError(f"{path} gave no document (status {status})")
        return body

    async def close(self) -> None:
        await self._session.close()

    def _deadline(self) -> float:
        return asyncio.get_running_loop().time() + self._config.timeout

    async def _decide(self, token: str, resource: str, scope: str, deadline: float) -> Verdict:
        async def post(mode: Literal["decision", "permissions"], *names: str) -> tuple[int, str]:
            form = [
                ("grant_type", "urn:ietf:params:oauth:grant-type:uma-ticket"),
                ("audience", self._config.audience),
                *(("permission", f"{name}#{scope}") for name in names),
                ("response_mode", mode),
            ]
            headers = {"Authorization": f"Bearer {token}"}
            return await self._send("/protocol/openid-connect/token", deadline, headers, form)

        scope_mode = self._config.scope_mode
        if scope_mode != "exact":
            verdict = _read_verdict(*await post("decision", resource))
            if verdict != "allowed" or scope_mode == "unconfirmed" or is_bare(resource, self._config.name_rules):
                return verdict
        # On an owned or shared resource, true may be about another scope than the one asked.
        reply = await post("permissions", resource)
        grants = _grants_on([resource], *reply)
        if grants is None:  # A simple mock confirms by saying true again.
            return _read_refusal(*reply) if scope_mode == "exact" else _read_verdict(*reply)
        if _holds(grants, scope):
            return "allowed"

        # By name, Keycloak lists only the shared scopes, even where a policy grants more.
        listed = (as_text(grant.get("rsid")) for grant in grants)
        ids = [rsid for rsid in listed if rsid != resource and is_resource(rsid, "keycloak")]
        if not ids:
            return "denied"
        # Keycloak has just answered without granting the scope, so no failure from here on opens the fallback.
        try:
            status, text = await post("permissions", *ids)
        except FAILURES:
            return "unusable"
        grants = _grants_on(ids, status, text)
        if grants is None:
            return "unusable" if status >= 500 else _read_refusal(status, text)
        return "allowed" if _holds(grants, scope) else "denied"

    async def _request(self, path: str, headers: dict[str, str], form: _Form | None) -> aiohttp.ClientResponse:
        method, url, trace = "POST" if form else "GET", self._config.realm_url + path, {"reused": False}
        try:
            return await self._session.request(
                method, url, headers=headers, data=form, allow_redirects=False, trace_request_ctx=trace
            )
        except aiohttp.ClientConnectionError:
            if not trace["reused"]:
                raise
        # A kept-alive connection that has died says nothing of the server: ask again on another.
        return await self._request(path, headers, form)

    async def _send(
        self, path: str, deadline: float, headers: dict[str, str], form: _Form | None = None
    ) -> tuple[int, str]:
        status, body = None, bytearray()
        try:
            async with asyncio.timeout_at(deadline), await self._request(path, headers, form) as response:
                status = response.status
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        raise ValueError("the reply is larger than 1 MiB")
        except FAILURES:
            if status in {None, 200}:  # a refusal that was cut short is still a refusal
                raise
        return status or 0, body.decode(errors="replace")
