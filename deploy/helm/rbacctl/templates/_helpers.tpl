{{/* A StatefulSet's name must leave room for the hash in its pods' labels. */}}
{{- define "rbacctl.name" -}}
{{ .Release.Name | trunc 52 | trimSuffix "-" | quote }}
{{- end }}

{{- define "rbacctl.labels" -}}
app.kubernetes.io/name: rbacctl
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Each listener's port, by its name. */}}
{{- define "rbacctl.ports" -}}
{{- if eq .Values.command "serve" }}
http: 9180
{{- if .Values.serve.envoyGRPC }}
envoy-grpc: 9181
{{- end }}
{{- if .Values.serve.envoyHTTP }}
envoy-http: 9182
{{- end }}
{{- else if eq .Values.command "mcp" }}
http: 9183
admin: 9184
{{- else }}
http: 9182
{{- end }}
{{- end }}

{{/* Each mounted file, by its volume's name. It has a flag or a variable, which gets its path. */}}
{{- define "rbacctl.files" -}}
{{- $files := dict }}
{{- if and (eq .Values.command "serve") .Values.serve.routes }}
{{- $_ := set $files "routes" (dict "flag" "--routes" "from" .Values.serve.routes) }}
{{- else if eq .Values.command "mcp" }}
{{- $_ := set $files "rules" (dict "flag" "--rules" "from" .Values.mcp.rules) }}
{{- end }}
{{- range $variable, $from := .Values.configMapFiles }}
{{- $_ := set $files ($variable | lower | replace "_" "-") (dict "variable" $variable "from" $from) }}
{{- end }}
{{- range $variable, $from := .Values.secretFiles }}
{{- $_ := set $files ($variable | lower | replace "_" "-") (dict "variable" $variable "from" $from "secret" true) }}
{{- end }}
{{- toYaml $files }}
{{- end }}

{{/* A feed's revocations take up to 56 MiB, and local decisions need a copy of the rules. */}}
{{- define "rbacctl.memory" -}}
{{- $sync := ternary "" (.Values.env.RBAC_SYNC | toString | trim | lower) (eq .Values.command "relay") }}
{{- get (dict "events" "320Mi" "local" "384Mi") $sync | default "256Mi" }}
{{- end }}

{{/* The sum is 5 seconds for traffic to move away, the drain, 12 for the audit queue, and 10 for traces and to spare. */}}
{{- define "rbacctl.gracePeriod" -}}
{{- $timeout := .Values.env.RBAC_TIMEOUT_SECONDS | default 5 | float64 | ceil | int }}
{{- add 5 (get (dict "serve" (add $timeout 5) "mcp" 15 "relay" 5) .Values.command) 12 10 }}
{{- end }}
