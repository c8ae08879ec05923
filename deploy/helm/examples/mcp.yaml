command: mcp
env:
  KEYCLOAK_URL: https://sso.example.com
  KEYCLOAK_REALM: acme
  KEYCLOAK_RESOURCE_SERVER_ID: api
secretEnv:
  RBAC_MCP_SESSION_KEY: {name: rbac, key: session-key}
mcp:
  rules: {name: rbac, key: mcp.yaml}
  upstream: http://tools:3001/mcp
