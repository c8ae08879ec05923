command: serve
env:
  KEYCLOAK_URL: https://sso.example.com
  KEYCLOAK_REALM: acme
  KEYCLOAK_RESOURCE_SERVER_ID: api
secretEnv:
  MONGODB_URI: {name: rbac, key: mongodb-uri}
configMapFiles:
  RBAC_FALLBACK_CONFIG_PATH: {name: rbac, key: fallback.json}
serve:
  routes: {name: rbac, key: routes.yaml}
