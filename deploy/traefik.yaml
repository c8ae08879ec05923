# For Traefik's file provider. It guards the service on port 3000 with "rbacctl serve".
http:
  middlewares:
    rbacctl:
      forwardAuth:
        address: http://127.0.0.1:9180/auth/traefik
        trustForwardHeader: false # or a client may name the method and path itself
        authResponseHeadersRegex: (?i)^x[-_]auth[-_](subject|client)$
  routers:
    service:
      rule: PathPrefix(`/`)
      middlewares: [rbacctl]
      service: service
  services:
    service:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
