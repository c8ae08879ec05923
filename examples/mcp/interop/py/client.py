"""Visits each server with the Python SDK, and prints a report of each. Usage: client.py ISSUER ID SECRET URL..."""

import asyncio
import json
import sys

from mcp import Client, MCPError
from mcp.client.oauth import InMemoryOAuthStore, OAuthApp, RegisteredClient, ServerSettings, client_credentials
from mcp.types import TextContent


async def call(client: Client, name: str, arguments: dict[str, object]) -> str:
    try:
        result = await client.call_tool(name, arguments)
    except MCPError as error:
        return f"MCPError {error.code}: {error.message}"
    return "".join(part.text for part in result.content if isinstance(part, TextContent))


async def visit(url: str, issuer: str, client_id: str, secret: str) -> dict[str, object]:
    # Unlike ClientCredentialsAuth, this logs in only if the server's metadata names the issuer.
    registered = RegisteredClient(issuer=issuer, client_id=client_id, client_secret=secret)
    settings = ServerSettings(client=registered, grant=client_credentials, scopes=[])
    app = OAuthApp("python", store=InMemoryOAuthStore(), server_settings={url: settings})
    async with Client(url, auth=app.auth(url, user_id="service")) as client:
        return {
            "revision": client.protocol_version,
            "tools": [tool.name for tool in (await client.list_tools()).tools],
            "before": await call(client, "echo", {"message": "before"}),
            "refusal": await call(client, "get-sum", {"a": 1, "b": 2}),
            "after": await call(client, "echo", {"message": "after"}),
        }


if __name__ == "__main__":
    issuer, client_id, secret, *urls = sys.argv[1:]
    print(json.dumps([asyncio.run(visit(url, issuer, client_id, secret)) for url in urls]))
