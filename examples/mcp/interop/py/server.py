"""An MCP server on the Python SDK, with three of server-everything's tools. Usage: server.py HOST:PORT"""

import sys

from mcp.server.mcpserver import MCPServer

server = MCPServer("python")


@server.tool()
def echo(message: str) -> str:
    return f"Echo: {message}"


@server.tool(name="get-sum")
def get_sum(a: int, b: int) -> int:
    return a + b


@server.tool(name="get-tiny-image")
def get_tiny_image() -> str:
    return "."


if __name__ == "__main__":
    host, port = sys.argv[1].split(":")
    server.run("streamable-http", host=host, port=int(port))
