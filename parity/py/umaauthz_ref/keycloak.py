"""The request to Keycloak, and the contract's answer table."""

import asyncio
from types import SimpleNamespace
from typing import Literal

import aiohttp

from .config import Config
from .jsontext import JsonObject, as_text, parse_object

MAX_REPLY_BYTES = 1 << 20

# "allowed" and "denied" show that Keycloak accepted the token; "forbidden" is a 403 that may be a proxy's;
# "unusable" means that there was no decision, but not because of an outage.
Verdict = Literal["allowed", "denied", "forbidden", "rejected", "unusable", "outage"]

FAILURES = (aiohttp.ClientError, OSError, ValueError)
_DOWN = (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError)


def _read_verdict(status: int, text: str) -> Verdict:
    """Go by the error code first, because its status differs between Keycloak's versions."""
    body = parse_object(text)
    fields = body or {}
    if status == 200 and isinstance(fields.get("result"), bool) and "error" not in fields:
        return "allowed" if fields["result"] else "denied"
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
        form = {
            "grant_type": "urn:ietf:params:oauth:grant-type:uma-ticket",
            "audience": self._config.audience,
            "permission": f"{resource}#{scope}",
            "response_mode": "decision",
        }
        try:
            reply = await self._send("/protocol/openid-connect/token", {"Authorization": f"Bearer {token}"}, form)
        except FAILURES as error:
            # A refused certificate, or a reply that is not HTTP, must not open the fallback.
            down = isinstance(error, _DOWN) and not isinstance(error, aiohttp.ClientSSLError)
            return "outage" if down else "unusable"
        return _read_verdict(*reply)

    async def get(self, path: str) -> JsonObject:
        """Fetch a public document of the realm, or raise one of FAILURES."""
        status, text = await self._send(path, {})
        body = parse_object(text)
        if status != 200 or body is None:
            raise ValueError(f"{path} gave no document (status {status})")
        return body

    async def close(self) -> None:
        await self._session.close()

    async def _request(self, path: str, headers: dict[str, str], form: dict[str, str] | None) -> aiohttp.ClientResponse:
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

    async def _send(self, path: str, headers: dict[str, str], form: dict[str, str] | None = None) -> tuple[int, str]:
        status, body = None, bytearray()
        try:
            async with asyncio.timeout(self._config.timeout), await self._request(path, headers, form) as response:
                status = response.status
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        raise ValueError("the reply is larger than 1 MiB")
        except FAILURES:
            if status in {None, 200}:  # a refusal that was cut short is still a refusal
                raise
        return status or 0, body.decode(errors="replace")
