# The realm of the stand-in Keycloak. Each persona gets one token for the whole run.
version: 1
realm: parity
resource_server: parity-api
ungranted: ["shared_album:1#view", "shared_album:1#delete", "shared_album#view", "shared_album#delete", "owned_note:1#delete"]
personas:
  admin:
    email: admin@example.com
    roles: [admin]
    grants: ["admin_ui#view", "admin_ui#configure", "rag#query", "rag#admin", "rag#kb.query", "skill#view"]
  member:
    email: member@example.com
    roles: [chat_user]
    grants: ["rag#query", "dynamic_agent:my-agent#invoke", "shared_album:1#edit", "owned_note:1#view"]
    shares: ["shared_album:1#view", "shared_album#view"]
    owns: ["owned_note:1"]
  outsider:
    email: outsider@example.com
  founder:
    email: Founder@example.com
  unverified_founder:
    email: founder@example.com
    unverified: true
  no_email:
    grants: ["rag#query"]
  logged_out_admin:
    email: founder@example.com
    roles: [admin]
    grants: ["admin_ui#view"]
    logged_out: true
  expired_admin:
    email: founder@example.com
    roles: [admin]
    grants: ["admin_ui#view"]
    expired: true
