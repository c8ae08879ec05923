# The rules of realm.json as a role table, for AUTHZ_PROVIDER=roles. See docs/engines.md.
roles:
  automation:
    permissions: [argocd_mcp:read]

  chat_user:
    permissions:
      - supervisor:invoke
      - rag:query
      - dynamic_agent:view
      - argocd_mcp:read
      - skill:view
      - skill:invoke

  kb_ingestor:
    permissions: [rag:ingest]

  dynamic_agent_user:
    permissions:
      - dynamic_agent:invoke
      - dynamic_agent:my-agent#view
      - dynamic_agent:my-agent#invoke

  admin:
    inherits: [chat_user, kb_ingestor, dynamic_agent_user]
    permissions:
      - admin_ui:view
      - admin_ui:configure
      - admin_ui:admin
      - supervisor:configure
      - rag:admin
      - dynamic_agent:manage
      - dynamic_agent:my-agent#manage
      - dynamic_agent:other-agent#view
      - dynamic_agent:other-agent#invoke
      - dynamic_agent:other-agent#manage
      - argocd_mcp:write
      - skill:manage
      - audit_log:read
