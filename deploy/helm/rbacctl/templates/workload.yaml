{{- $_ := include "rbacctl.checks" . }}
{{- $ports := include "rbacctl.ports" . | fromYaml }}
{{- $files := include "rbacctl.files" . | fromYaml }}
{{- $state := ne .Values.command "relay" }}
{{- $claims := and $state .Values.state.persistent -}}
apiVersion: apps/v1
# Only a StatefulSet gives each pod a claim of its own, which the pod's successor gets too.
kind: {{ ternary "StatefulSet" "Deployment" $claims }}
metadata:
  name: {{ include "rbacctl.name" . }}
  labels: {{- include "rbacctl.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "rbacctl.labels" . | nindent 6 }}
  {{- if $claims }}
  serviceName: {{ include "rbacctl.name" . }}
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.state.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ .Values.state.size }}}
  {{- end }}
  template:
    metadata:
      labels: {{ merge (include "rbacctl.labels" . | fromYaml) .Values.podLabels | toJson }}
      annotations: {{ toJson .Values.podAnnotations }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # A Service named rbac would add variables that look like misspelt settings.
      terminationGracePeriodSeconds: {{ include "rbacctl.gracePeriod" . }}
      {{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{ $key }}: {{ toJson $value }}
      {{- end }}
      {{- end }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch # Always would make the state group-writable, and so unusable.
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: rbacctl
          image: {{ quote .Values.image }}
          args:
            - {{ .Values.command }}
            {{- range $name, $port := $ports }}
            - --{{ if ne $name "http" }}{{ $name }}-{{ end }}listen=0.0.0.0:{{ $port }}
            {{- end }}
            {{- range $volume, $file := $files }}
            {{- if $file.flag }}
            - {{ $file.flag }}=/etc/rbac/{{ $volume }}/{{ $file.from.key }}
            {{- end }}
            {{- end }}
            {{- if eq .Values.command "mcp" }}
            - {{ print "--upstream=" .Values.mcp.upstream | quote }}
            {{- end }}
            {{- if .Values.tlsSecret }}
            - --tls-cert-file=/etc/rbac/tls/tls.crt
            - --tls-key-file=/etc/rbac/tls/tls.key
            {{- end }}
            {{- range .Values.args }}
            - {{ quote . }}
            {{- end }}
          env:
            {{- if $state }}
            - {name: RBAC_STATE_DIR, value: /var/lib/rbac/state}
            {{- end }}
            {{- range $name, $value := .Values.env }}
            {{- /* Without toJson, Helm would write 1000000 as 1e+06. */}}
            - {name: {{ quote $name }}, value: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}}
            {{- end }}
            {{- range $name, $from := .Values.secretEnv }}
            - {name: {{ quote $name }}, valueFrom: {secretKeyRef: {{ toJson $from }}}}
            {{- end }}
            {{- range $volume, $file := $files }}
            {{- if $file.variable }}
            - {name: {{ quote $file.variable }}, value: /etc/rbac/{{ $volume }}/{{ $file.from.key }}}
            {{- end }}
            {{- end }}
          ports:
            {{- range $name, $port := $ports }}
            - {name: {{ $name }}, containerPort: {{ $port }}}
            {{- end }}
          # No probe depends on Keycloak: in an outage, the pods must stay to apply the fallback rules.
          {{- $health := dict "path" "/healthz" "port" "http" "scheme" (empty .Values.tlsSecret | ternary "HTTP" "HTTPS") | toJson }}
          startupProbe: {httpGet: {{ $health }}, timeoutSeconds: 3, periodSeconds: 1, failureThreshold: 60}
          readinessProbe: {httpGet: {{ $health }}, timeoutSeconds: 3, periodSeconds: 5}
          livenessProbe: {httpGet: {{ $health }}, timeoutSeconds: 3, failureThreshold: 6}
          lifecycle:
            preStop: {sleep: {seconds: 5}} # until no new requests are sent to this pod
          resources: {{ merge (deepCopy .Values.resources) (dict "limits" (dict "memory" (include "rbacctl.memory" .))) | toJson }}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: # These are whole volumes, because a subPath would never see an edit.
            {{- if $state }}
            - {name: state, mountPath: /var/lib/rbac}
            {{- end }}
            {{- range $volume, $file := $files }}
            - {name: {{ $volume }}, mountPath: /etc/rbac/{{ $volume }}, readOnly: true}
            {{- end }}
            {{- if .Values.tlsSecret }}
            - {name: tls, mountPath: /etc/rbac/tls, readOnly: true}
            {{- end }}
      volumes:
        {{- if and $state (not $claims) }}
        - {name: state, emptyDir: {sizeLimit: {{ .Values.state.size }}}}
        {{- end }}
        {{- range $volume, $file := $files }}
        {{- $items := list (dict "key" $file.from.key "path" $file.from.key) | toJson }}
        - name: {{ $volume }}
          {{- if $file.secret }}
          secret: {secretName: {{ quote $file.from.name }}, items: {{ $items }}, defaultMode: 288} # 0440
          {{- else }}
          configMap: {name: {{ quote $file.from.name }}, items: {{ $items }}}
          {{- end }}
        {{- end }}
        {{- with .Values.tlsSecret }}
        - name: tls
          secret: {secretName: {{ quote . }}, defaultMode: 288} # 0440
        {{- end }}
