# Guards the service, and tells "rbacctl matrix run" what each persona of testdata/realm.json gets.
version: 1
routes:
  - id: agents-list
    surface: dynamic_agents
    method: GET
    path: /api/agents
    resource: dynamic_agent
    scope: view
    expectations:
      alice_admin: &allowed {status: 200}
      bob_chat_user: *allowed
      carol_kb_ingestor: *allowed
      dave_no_role: &denied {status: 403, reason: DENY_NO_CAPABILITY}
      eve_dynamic_agent_user: *allowed
      frank_service_account: *denied

  # These two hold for --param id=my-agent.
  - id: agent-show
    surface: dynamic_agents
    method: GET
    path: /api/agents/[id]
    resource: "dynamic_agent:{id}"
    scope: view
    expectations: &its-users
      alice_admin: *allowed
      bob_chat_user: *denied
      carol_kb_ingestor: *denied
      dave_no_role: *denied
      eve_dynamic_agent_user: *allowed
      frank_service_account: *denied

  - id: agent-greet
    surface: dynamic_agents
    method: POST
    path: /api/agents/[id]/greet
    resource: "dynamic_agent:{id}"
    scope: invoke
    expectations: *its-users
