{{/* These mistakes are refused here and not in the schema, so that each message can name the next step. */}}
{{- define "rbacctl.checks" -}}
{{- $v := .Values }}
{{- $secrets := list "MONGODB_URI" "RBAC_SYNC_URL" "RBAC_SERVICE_CLIENT_SECRET" "RBAC_MCP_SESSION_KEY" "RBAC_MCP_UPSTREAM_TOKEN" "EXTERNAL_AUTHZ_TOKEN" "OPENFGA_API_TOKEN" "AUTHZEN_TOKEN" "OTEL_EXPORTER_OTLP_HEADERS" "OTEL_EXPORTER_OTLP_TRACES_HEADERS" }}
{{- range $secrets }}
  {{- if hasKey $v.env . }}
    {{- fail (printf "env.%s may hold a secret; put it in a Secret, and name that in secretEnv" .) }}
  {{- end }}
{{- end }}

{{- range $v.args }}
  {{- $flag := splitList "=" . | first }}
  {{- $variable := trimPrefix "--" $flag | upper | replace "-" "_" }}
  {{- if and (hasPrefix "--" $flag) (or (has $variable $secrets) (has (print "RBAC_" $variable) $secrets)) }}
    {{- fail (printf "%s in args may hold a secret; put it in a Secret, and name that in secretEnv" $flag) }}
  {{- else if has $flag (list "--sync" "--timeout-seconds") }}
    {{- fail (printf "the chart sizes the pod by %s; set RBAC_%s in env instead" $flag $variable) }}
  {{- end }}
{{- end }}

{{- $variables := keys $v.env $v.secretEnv $v.configMapFiles $v.secretFiles }}
{{- range $variables }}
  {{- if eq . "RBAC_STATE_DIR" }}
    {{- fail "the chart sets RBAC_STATE_DIR to the pod's own volume; remove it, and see the value state" }}
  {{- else if gt (sub (len $variables) (len (without $variables .))) 1 }}
    {{- fail (printf "%s is set twice; keep it in one of env, secretEnv, configMapFiles and secretFiles" .) }}
  {{- end }}
{{- end }}

{{- if not $v.image }}
  {{- fail "image is not set; build the Dockerfile, push the image to your registry, and name it here" }}
{{- end }}
{{- if eq $v.command "serve" }}
  {{- if and (or $v.serve.envoyGRPC $v.serve.envoyHTTP) (not $v.serve.routes) }}
    {{- fail "Envoy's listeners need serve.routes" }}
  {{- end }}
{{- else if eq $v.command "mcp" }}
  {{- if not (and $v.mcp.rules $v.mcp.upstream) }}
    {{- fail "mcp needs mcp.rules and mcp.upstream" }}
  {{- else if and (gt (int $v.replicas) 1) (not $v.secretEnv.RBAC_MCP_SESSION_KEY) }}
    {{- fail "replicas of mcp must share a key; set secretEnv.RBAC_MCP_SESSION_KEY, or replicas to 1" }}
  {{- end }}
{{- else if not (and $v.secretFiles.RBAC_SYNC_SIGNING_KEY_FILE $v.secretEnv.RBAC_SYNC_URL) }}
  {{- fail "relay needs secretFiles.RBAC_SYNC_SIGNING_KEY_FILE and secretEnv.RBAC_SYNC_URL" }}
{{- end }}
{{- end }}
