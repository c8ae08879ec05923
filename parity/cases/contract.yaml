# The built-in cases: what the contract answers, in the realm of standin.yaml.
version: 1
scenarios:
  - name: decisions
    cases:
      - {name: allow, as: admin, ask: "admin_ui#view", expect: OK, source: keycloak}
      - {name: deny, as: outsider, ask: "admin_ui#view", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: instance, as: member, ask: "dynamic_agent:my-agent#invoke", expect: OK, source: keycloak}
      - {name: no_email, as: no_email, ask: "rag#query", expect: OK, source: keycloak}
      - {name: unknown_resource, as: admin, ask: "nope#view", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: garbage_token, token: abc, ask: "admin_ui#view", expect: DENY_INVALID_TOKEN, source: keycloak}
      - {name: expired_token, as: expired_admin, ask: "admin_ui#view", expect: DENY_INVALID_TOKEN, source: keycloak}
      - {name: empty_token, token: "", ask: "admin_ui#view", expect: DENY_INVALID_TOKEN, source: local}
      - {name: token_with_space, token: Bearer abc, ask: "admin_ui#view", expect: DENY_INVALID_TOKEN, source: local}

  # Keycloak would read most of these as something wider, and allow it.
  - name: names
    cases:
      - {name: dotted_scope, as: admin, ask: "rag#kb.query", expect: DENY_RESOURCE_UNKNOWN, source: local}
      - {name: comma_scope, as: member, ask: "rag#admin,query", expect: DENY_RESOURCE_UNKNOWN, source: local}
      - {name: empty_scope, as: member, ask: "rag#", expect: DENY_RESOURCE_UNKNOWN, source: local}
      - {name: empty_resource, as: member, ask: "#query", expect: DENY_RESOURCE_UNKNOWN, source: local}
      - {name: capital_resource, as: member, ask: "Rag#query", expect: DENY_RESOURCE_UNKNOWN, source: local}
      - {name: scope_trailing_newline, as: admin, ask: "admin_ui#view\n", expect: DENY_RESOURCE_UNKNOWN, source: local}
      - name: overlong_name
        as: member
        expect: DENY_RESOURCE_UNKNOWN
        source: local
        ask: "admin_ui:aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa#view"

  - name: cache
    cases:
      - {name: allow, as: member, ask: "rag#query", expect: OK, source: keycloak}
      - {name: allow_again, as: member, ask: "rag#query", expect: OK, source: cache}
      - {name: other_token, as: outsider, ask: "rag#query", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: denial_again, as: outsider, ask: "rag#query", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: other_scope, as: member, ask: "rag#admin", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: same_subject_other_token, as: member, edit: {jti: edited}, ask: "rag#query", expect: DENY_INVALID_TOKEN, source: keycloak}
      - {name: one_resource, as: admin, ask: "admin_ui#view", expect: OK, source: keycloak}
      - {name: other_resource, as: admin, ask: "skill#view", expect: OK, source: keycloak}
      - {name: hit_in_outage, as: member, ask: "rag#query", keycloak: down, expect: OK, source: cache}

  - name: cache_off
    settings: {RBAC_CACHE_TTL_SECONDS: "0"}
    cases:
      - {name: allow, as: member, ask: "rag#query", expect: OK, source: keycloak}
      - {name: allow_again, as: member, ask: "rag#query", expect: OK, source: keycloak}

  # Only an outage opens the fallback.
  - name: keycloak_up
    fallback: &rules
      admin_ui: {mode: realm_role, role: admin}
      skill: {mode: deny_all}
    cases:
      - {name: unknown_scope, as: admin, ask: "admin_ui#nope", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: scope_of_another_resource, as: admin, ask: "admin_ui#query", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: logged_out, as: logged_out_admin, ask: "admin_ui#view", expect: DENY_INVALID_TOKEN, source: keycloak}
      - name: edited_roles_keycloak_up
        as: outsider
        edit: &admin_role {realm_access: {roles: [admin]}}
        ask: "admin_ui#view"
        expect: DENY_INVALID_TOKEN
        source: keycloak
      - {name: rate_limited, as: admin, ask: "admin_ui#view", keycloak: "429", expect: DENY_PDP_UNAVAILABLE, source: local}

  - name: bad_audience
    settings: {KEYCLOAK_RESOURCE_SERVER_ID: no-such-client}
    fallback: *rules
    cases:
      - {name: wrong_audience, as: admin, ask: "admin_ui#view", expect: DENY_PDP_UNAVAILABLE, source: local}

  - name: bad_realm
    settings: {KEYCLOAK_REALM: no-such-realm}
    fallback: *rules
    cases:
      - {name: wrong_realm, as: admin, ask: "admin_ui#view", expect: DENY_PDP_UNAVAILABLE, source: local}

  - name: outage
    fallback: *rules
    cases:
      - {name: status_503, as: admin, ask: "admin_ui#configure", keycloak: "503", expect: OK_ROLE_FALLBACK, source: local}
      - {name: down_admin, as: admin, ask: "admin_ui#view", keycloak: down, expect: OK_ROLE_FALLBACK, source: local}
      - {name: down_no_role, as: outsider, ask: "admin_ui#view", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: down_deny_all, as: admin, ask: "skill#view", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: down_no_rule, as: admin, ask: "rag#query", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: down_edited_roles, as: outsider, edit: *admin_role, ask: "admin_ui#view", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: down_expired, as: expired_admin, ask: "admin_ui#view", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: fallback_is_not_cached, as: admin, ask: "admin_ui#view", expect: OK, source: keycloak}

  - name: outage_without_rules
    cases:
      - {name: down_admin, as: admin, ask: "admin_ui#view", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}

  - name: bootstrap
    settings: {BOOTSTRAP_ADMIN_EMAILS: "other@example.com, FOUNDER@Example.com ,"}
    cases:
      - {name: bootstrap, as: founder, ask: "rag#admin", expect: OK_BOOTSTRAP_ADMIN, source: local}
      - {name: bootstrap_is_not_cached, as: founder, ask: "rag#admin", expect: OK_BOOTSTRAP_ADMIN, source: local}
      - {name: not_listed, as: outsider, ask: "rag#admin", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: empty_entry, as: no_email, ask: "rag#admin", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: unverified_email, as: unverified_founder, ask: "rag#admin", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: logged_out, as: logged_out_admin, ask: "rag#admin", expect: DENY_INVALID_TOKEN, source: keycloak}
      - {name: edited_email_bootstrap, as: outsider, edit: &listed {email: founder@example.com}, ask: "rag#admin", expect: DENY_INVALID_TOKEN, source: keycloak}
      - {name: bad_name, as: founder, ask: "rag#admin,query", expect: DENY_RESOURCE_UNKNOWN, source: local}
      - {name: down, as: founder, ask: "rag#admin", keycloak: down, expect: OK_BOOTSTRAP_ADMIN, source: local}
      - {name: down_edited_email, as: outsider, edit: *listed, ask: "rag#admin", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
