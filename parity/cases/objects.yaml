# Built-in cases about owned and shared objects, on which Keycloak's true may cover another scope than the one asked.
# In standin.yaml, member has a ticket for view of both albums, may edit shared_album:1 by a policy, and may only view
# the note that member owns. A test asks the same cases of a real Keycloak.
version: 1
scenarios:
  - name: objects
    cases:
      - {name: shared_scope, as: member, ask: "shared_album:1#view", expect: OK, source: keycloak}
      - {name: shared_scope_again, as: member, ask: "shared_album:1#view", expect: OK, source: cache}
      - {name: scope_not_shared, as: member, ask: "shared_album:1#delete", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: scope_not_shared_again, as: member, ask: "shared_album:1#delete", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: policy_beside_a_share, as: member, ask: "shared_album:1#edit", expect: OK, source: keycloak}
      - {name: shared_with_another, as: outsider, ask: "shared_album:1#view", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: owned, as: member, ask: "owned_note:1#view", expect: OK, source: keycloak}
      - {name: owned_scope_not_granted, as: member, ask: "owned_note:1#delete", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: owned_by_another, as: outsider, ask: "owned_note:1#view", expect: DENY_NO_CAPABILITY, source: keycloak}
      # A bare name costs one request under the contract's name rules, so this wrong allow stands.
      - {name: bare_name_is_not_confirmed, as: member, ask: "shared_album#delete", expect: OK, source: keycloak}

  - name: objects_keycloak_names
    settings: {RBAC_NAME_RULES: keycloak}
    cases:
      - {name: bare_name_shared_scope, as: member, ask: "shared_album#view", expect: OK, source: keycloak}
      - {name: bare_name_scope_not_shared, as: member, ask: "shared_album#delete", expect: DENY_NO_CAPABILITY, source: keycloak}

  - name: objects_exact
    settings: {RBAC_EXACT_SCOPES: "true"}
    cases:
      - {name: shared_scope, as: member, ask: "shared_album:1#view", expect: OK, source: keycloak}
      - {name: policy_beside_a_share, as: member, ask: "shared_album:1#edit", expect: OK, source: keycloak}
      - {name: bare_name_scope_not_shared, as: member, ask: "shared_album#delete", expect: DENY_NO_CAPABILITY, source: keycloak}
      - {name: owned_scope_not_granted, as: member, ask: "owned_note:1#delete", expect: DENY_NO_CAPABILITY, source: keycloak}

  - name: objects_unconfirmed
    settings: {RBAC_EXACT_SCOPES: "false"}
    cases:
      - {name: scope_not_shared, as: member, ask: "shared_album:1#delete", expect: OK, source: keycloak}
      - {name: owned_scope_not_granted, as: member, ask: "owned_note:1#delete", expect: OK, source: keycloak}
