# How the personas of realm.json log in. These passwords are public development values:
# for real ones, use password_env or password_file.
version: 1
personas:
  alice_admin: {client_id: rbacctl, password: alice_admin-dev}
  bob_chat_user: {client_id: rbacctl, password: bob_chat_user-dev}
  carol_kb_ingestor: {client_id: rbacctl, password: carol_kb_ingestor-dev}
  dave_no_role: {client_id: rbacctl, password: dave_no_role-dev}
  eve_dynamic_agent_user: {client_id: rbacctl, password: eve_dynamic_agent_user-dev}
  frank_service_account: {client_secret: frank_service_account-dev}
