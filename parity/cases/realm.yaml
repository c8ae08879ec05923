# Cases for a real Keycloak with testdata/realm.json, and the personas of testdata/personas.yaml.
version: 1
personas: [alice_admin, bob_chat_user, carol_kb_ingestor, dave_no_role, eve_dynamic_agent_user, frank_service_account]
pairs:
  - admin_ui#view
  - admin_ui#configure
  - admin_ui#admin
  - supervisor#invoke
  - supervisor#configure
  - rag#query
  - rag#ingest
  - rag#admin
  - dynamic_agent#view
  - dynamic_agent#invoke
  - dynamic_agent#manage
  - dynamic_agent:my-agent#view
  - dynamic_agent:my-agent#invoke
  - dynamic_agent:my-agent#manage
  - dynamic_agent:other-agent#view
  - dynamic_agent:other-agent#invoke
  - dynamic_agent:other-agent#manage
  - argocd_mcp#read
  - argocd_mcp#write
  - skill#view
  - skill#invoke
  - skill#manage
  - audit_log#read
  - audit_log#delete

scenarios:
  - name: cache
    cases:
      - {name: allow, as: bob_chat_user, ask: "rag#query", expect: OK, source: keycloak}
      - {name: allow_again, as: bob_chat_user, ask: "rag#query", expect: OK, source: cache}
      - {name: other_token, as: dave_no_role, ask: "rag#query", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: denial_again, as: dave_no_role, ask: "rag#query", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: other_scope, as: bob_chat_user, ask: "rag#admin", expect: DENY_NO_CAPABILITY, source: keycloak}

  - name: refusals
    fallback: &rules
      admin_ui: {mode: realm_role, role: admin}
      rag: {mode: deny_all}
    cases:
      - {name: unknown_resource, as: alice_admin, ask: "nope#view", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: unknown_scope, as: alice_admin, ask: "admin_ui#nope", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: scope_of_another_resource, as: alice_admin, ask: "admin_ui#query", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: comma_scope, as: bob_chat_user, ask: "rag#admin,query", expect: DENY_RESOURCE_UNKNOWN, source: local}
      - {name: garbage_token, token: abc, ask: "admin_ui#view", expect: DENY_INVALID_TOKEN, source: keycloak}
      - name: edited_roles
        as: dave_no_role
        edit: &admin_role {realm_access: {roles: [admin]}}
        ask: "admin_ui#view"
        expect: DENY_INVALID_TOKEN
        source: keycloak

  - name: bad_audience
    settings: {KEYCLOAK_RESOURCE_SERVER_ID: no-such-client}
    fallback: *rules
    cases:
      - {name: wrong_audience, as: alice_admin, ask: "admin_ui#view", expect: DENY_PDP_UNAVAILABLE, source: local}

  - name: outage
    fallback: *rules
    cases:
      - {name: down_admin, as: alice_admin, ask: "admin_ui#view", keycloak: down, expect: OK_ROLE_FALLBACK, source: local}
      - {name: down_no_role, as: dave_no_role, ask: "admin_ui#view", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: down_deny_all, as: alice_admin, ask: "rag#query", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: down_no_rule, as: alice_admin, ask: "skill#view", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: down_edited_roles, as: dave_no_role, edit: *admin_role, ask: "admin_ui#view", keycloak: down, expect: DENY_PDP_UNAVAILABLE, source: local}
      - {name: up_again, as: alice_admin, ask: "admin_ui#view", expect: OK, source: keycloak}

  - name: bootstrap
    settings: {BOOTSTRAP_ADMIN_EMAILS: Dave_No_Role@example.com}
    cases:
      - {name: listed, as: dave_no_role, ask: "rag#admin", expect: OK_BOOTSTRAP_ADMIN, source: local}
      - {name: not_listed, as: bob_chat_user, ask: "rag#admin", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: edited_email, as: bob_chat_user, edit: {email: dave_no_role@example.com}, ask: "rag#admin", expect: DENY_INVALID_TOKEN, source: keycloak}
      - {name: down, as: dave_no_role, ask: "rag#admin", keycloak: down, expect: OK_BOOTSTRAP_ADMIN, source: local}
