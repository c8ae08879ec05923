# One release runs one command. docs/deploying.md has the details, and ../examples has values for each command.

# serve, mcp or relay
command: serve
# Required: an image that you have built from the Dockerfile, with its tag or digest.
image: ""
imagePullSecrets: []
replicas: 2

# Any variables that are no secret, such as {KEYCLOAK_REALM: acme, OTEL_SERVICE_NAME: guard}.
env: {}
# Variables from Secrets, such as {MONGODB_URI: {name: rbac, key: mongodb-uri}}.
secretEnv: {}
# Variables that name a file, which is mounted from a ConfigMap or a Secret,
# such as {RBAC_FALLBACK_CONFIG_PATH: {name: rbac, key: fallback.json}}.
configMapFiles: {}
secretFiles: {}
# More flags, such as [--report-only].
args: []

serve:
  # The route table's ConfigMap, as {name: rbac, key: routes.yaml}. /v1/check needs none.
  routes: {}
  # Envoy's ext_authz, on the ports 9181 and 9182.
  envoyGRPC: false
  envoyHTTP: false

mcp:
  # Required for mcp: the rules' ConfigMap, as {name: rbac, key: mcp.yaml}, and the server's URL.
  rules: {}
  upstream: ""

# The name of a Secret with tls.crt and tls.key. With it, the listeners serve TLS.
tlsSecret: ""

# Each pod of serve or mcp has its own volume for the audit spool and the saved keys.
state:
  # With false, the volume is an emptyDir, and deleting a pod deletes its spool.
  persistent: true
  size: 1Gi
  storageClass: ""

resources:
  requests: {cpu: 100m, memory: 128Mi}
  # The memory limit defaults to 256Mi. For serve and mcp it is 320Mi with RBAC_SYNC=events, and 384Mi with local.
  limits: {}

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
