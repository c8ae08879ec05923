# It guards the service on port 3000 with "rbacctl serve --envoy-http-listen :9182 --envoy-path-prefix /authz".
static_resources:
  listeners:
    - address:
        socket_address: {address: 0.0.0.0, port_value: 8000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: service
                common_http_protocol_options: {headers_with_underscores_action: DROP_HEADER}
                route_config:
                  virtual_hosts:
                    - name: service
                      domains: ["*"]
                      routes:
                        - {match: {prefix: /}, route: {cluster: service}}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      allowed_headers: # beside Authorization, which is always sent
                        patterns:
                          - exact: x-request-id
                          - exact: traceparent
                          - exact: origin
                          - contains: method # method overrides, and preflights
                      http_service:
                        server_uri: {uri: "http://127.0.0.1:9182", cluster: rbacctl, timeout: 6s}
                        path_prefix: /authz
                        authorization_response:
                          allowed_upstream_headers:
                            patterns:
                              - exact: x-auth-subject
                              - exact: x-auth-client
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: service
      load_assignment:
        cluster_name: service
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}
    - name: rbacctl
      load_assignment:
        cluster_name: rbacctl
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9182}}}
