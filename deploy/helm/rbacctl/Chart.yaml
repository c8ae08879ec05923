apiVersion: v2
name: rbacctl
description: Runs rbacctl serve, mcp or relay, which enforce Keycloak's permissions
type: application
version: 0.1.0
kubeVersion: ">=1.30.0-0" # for the sleep before a stop
