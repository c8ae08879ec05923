# Who may call what, for the personas of realm.json. See docs/matrix.md.
version: 1
routes:
  - id: admin-users-list
    surface: ui_bff
    method: GET
    path: /api/admin/users
    resource: admin_ui
    scope: view
    expectations: &admin-only
      alice_admin: {status: 200}
      bob_chat_user: &denied {status: 403, reason: DENY_NO_CAPABILITY}
      carol_kb_ingestor: *denied
      dave_no_role: *denied
      eve_dynamic_agent_user: *denied
      frank_service_account: *denied

  - id: admin-settings-change
    surface: ui_bff
    method: PUT
    path: /api/admin/settings
    resource: admin_ui
    scope: configure
    expectations: *admin-only

  - id: admin-user-delete
    surface: ui_bff
    method: DELETE
    path: /api/admin/users/[id]
    resource: admin_ui
    scope: admin
    expectations: *admin-only

  - id: chat-send
    surface: supervisor
    method: POST
    path: /api/chat
    resource: supervisor
    scope: invoke
    expectations: &chat-users
      alice_admin: {status: 200}
      bob_chat_user: {status: 200}
      carol_kb_ingestor: {status: 200}
      dave_no_role: *denied
      eve_dynamic_agent_user: {status: 200}
      frank_service_account: *denied

  - id: rag-search
    surface: rag
    method: GET
    path: /api/rag/search
    resource: rag
    scope: query
    expectations: *chat-users

  - id: rag-ingest
    surface: rag
    method: POST
    path: /api/rag/documents
    resource: rag
    scope: ingest
    expectations:
      alice_admin: {status: 200}
      bob_chat_user: *denied
      carol_kb_ingestor: {status: 200}
      dave_no_role: *denied
      eve_dynamic_agent_user: *denied
      frank_service_account: *denied

  - id: agents-list
    surface: dynamic_agents
    method: GET
    path: /api/agents
    resource: dynamic_agent
    scope: view
    expectations: *chat-users

  - id: my-agent-show
    surface: dynamic_agents
    method: GET
    path: /api/agents/my-agent
    resource: dynamic_agent:my-agent
    scope: view
    expectations:
      alice_admin: {status: 200}
      bob_chat_user: *denied
      carol_kb_ingestor: *denied
      dave_no_role: *denied
      eve_dynamic_agent_user: {status: 200}
      frank_service_account: *denied

  - id: other-agent-show
    surface: dynamic_agents
    method: GET
    path: /api/agents/other-agent
    resource: dynamic_agent:other-agent
    scope: view
    expectations: *admin-only

  - id: skill-show
    surface: ui_bff
    method: GET
    path: /api/skills/[id]
    resource: skill
    scope: view
    expectations: *chat-users

  - id: argocd-list-apps
    surface: mcp
    method: rpc
    path: tools/call argocd.list_apps
    resource: argocd_mcp
    scope: read
    expectations:
      alice_admin: {status: 200}
      bob_chat_user: {status: 200}
      carol_kb_ingestor: {status: 200}
      dave_no_role: *denied
      eve_dynamic_agent_user: {status: 200}
      frank_service_account: {status: 200}

  - id: audit-log-read
    surface: ui_bff
    method: GET
    path: /api/audit
    resource: audit_log
    scope: read
    expectations: *admin-only
