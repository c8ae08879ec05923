# A service on port 3000, behind nginx and "rbacctl serve", for Kubernetes 1.30 or later.
# docs/deploying.md says what to provide first.
apiVersion: v1
kind: ConfigMap
metadata:
  name: rbac
data:
  routes.yaml: |
    version: 1
    routes:
      - {method: GET, path: "/public/{rest...}", public: true}
      - {path: /api/documents, resource: rag, scopes: {GET: query, POST: ingest}}
      - {path: "/api/admin/{rest...}", resource: admin_ui, scope: admin}
  fallback.json: |
    {"version": 1, "pdp_unavailable_fallback": {"admin_ui": {"mode": "realm_role", "role": "admin"}}}
  metrics.conf: |
    # Prometheus cannot reach the pod's loopback, so nginx passes on this one path.
    server {
        listen 9090;
        location = /metrics { proxy_pass http://127.0.0.1:9180; }
        location / { return 404; }
    }
---
apiVersion: v1
kind: Service
metadata:
  name: guarded
  labels: {app: guarded}
spec:
  clusterIP: None
  selector: {app: guarded}
  ports:
    - {name: http, port: 8000}
    - {name: metrics, port: 9090}
---
apiVersion: apps/v1
kind: StatefulSet # so that a pod's successor finds its spool and its keys
metadata:
  name: guarded
spec:
  serviceName: guarded
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: guarded}
  template:
    metadata:
      labels: {app: guarded}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch # Always makes the state group-writable, and so unusable
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: rbacctl
          restartPolicy: Always # a sidecar: it starts before the other containers, and ends after them
          image: rbacctl:v1.2.0 # built with BASE=alpine, for wget
          command: [/usr/local/bin/rbacctl]
          args: [serve, --routes, /etc/rbac/routes.yaml, --listen, "127.0.0.1:9180"]
          env:
            - {name: KEYCLOAK_URL, value: "https://keycloak.example.com"}
            - {name: KEYCLOAK_REALM, value: caipe}
            - {name: KEYCLOAK_RESOURCE_SERVER_ID, value: caipe-platform}
            - {name: RBAC_SERVICE_NAME, value: guarded}
            - {name: RBAC_FALLBACK_CONFIG_PATH, value: /etc/rbac/fallback.json}
            - {name: RBAC_STATE_DIR, value: /var/lib/rbac/state}
            - name: MONGODB_URI
              valueFrom:
                secretKeyRef: {name: rbac, key: mongodb-uri}
          # An httpGet probe would come to the pod's address, where rbacctl does not listen.
          startupProbe:
            exec: {command: [wget, -q, -O, /dev/null, "http://127.0.0.1:9180/healthz"]}
            periodSeconds: 1
            timeoutSeconds: 3
            failureThreshold: 30
          livenessProbe:
            exec: {command: [wget, -q, -O, /dev/null, "http://127.0.0.1:9180/healthz"]}
            timeoutSeconds: 3
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 256Mi} # with RBAC_SYNC, add 56Mi for up to 200,000 remembered revocations
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: # whole volumes: a subPath would never see an edit
            - {name: rules, mountPath: /etc/rbac, readOnly: true}
            - {name: state, mountPath: /var/lib/rbac}
      containers:
        - name: nginx
          image: nginxinc/nginx-unprivileged:stable-alpine
          ports:
            - {name: http, containerPort: 8000}
            - {name: metrics, containerPort: 9090}
          readinessProbe: # passes only while rbacctl answers too
            httpGet: {path: /metrics, port: metrics}
            timeoutSeconds: 3
          lifecycle:
            preStop: {sleep: {seconds: 5}} # until no new requests are sent to this pod
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: nginx, mountPath: /etc/nginx/conf.d, readOnly: true}
            - {name: nginx-tmp, mountPath: /tmp}
        - name: service # It must listen on 127.0.0.1:3000 alone, or clients can go round nginx.
          image: your-service:1
          lifecycle:
            preStop: {sleep: {seconds: 5}}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
      volumes:
        - name: rules
          configMap: {name: rbac}
        - name: nginx
          projected:
            sources:
              - configMap: {name: rbac-nginx}
              - configMap: {name: rbac, items: [{key: metrics.conf, path: metrics.conf}]}
        - name: nginx-tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
