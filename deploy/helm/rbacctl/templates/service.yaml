apiVersion: v1
kind: Service
metadata:
  name: {{ include "rbacctl.name" . }}
  labels: {{- include "rbacctl.labels" . | nindent 4 }}
spec:
  selector: {{- include "rbacctl.labels" . | nindent 4 }}
  ports:
    {{- range $name, $port := include "rbacctl.ports" . | fromYaml }}
    - {name: {{ $name }}, port: {{ $port }}, targetPort: {{ $name }}}
    {{- end }}
