# The rules that testdata/realm.json has for rag.
apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: rag
  version: default
  rules:
    - actions: [query]
      roles: [user]
      effect: EFFECT_ALLOW
      condition:
        match:
          expr: R.id == "_" && "chat_user" in P.attr.realm_access.roles
    - actions: [ingest]
      roles: [user]
      effect: EFFECT_ALLOW
      condition:
        match:
          expr: R.id == "_" && "kb_ingestor" in P.attr.realm_access.roles
    - actions: [query, ingest, admin]
      roles: [user]
      effect: EFFECT_ALLOW
      condition:
        match:
          expr: R.id == "_" && "admin" in P.attr.realm_access.roles
