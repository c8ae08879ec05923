command: relay
env:
  KEYCLOAK_URL: https://sso.example.com
  KEYCLOAK_REALM: acme
  KEYCLOAK_RESOURCE_SERVER_ID: api
secretEnv:
  RBAC_SYNC_URL: {name: relay, key: valkey-url}
secretFiles:
  RBAC_SERVICE_CLIENT_SECRET_FILE: {name: relay, key: client-secret}
  RBAC_SYNC_SIGNING_KEY_FILE: {name: relay, key: relay.pem}
