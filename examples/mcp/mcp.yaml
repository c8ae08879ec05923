version: 1
url: http://127.0.0.1:8080/mcp # this server's address, and the audience of its tokens
tools:
  - {name: search, resource: rag, scope: query}
  - {name: whoami, resource: rag, scope: query}
  - {name: delete_all, resource: rag, scope: admin}
