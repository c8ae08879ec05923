# The rules of testdata/realm.json. Ask at /v1/data/authz/decision.
package authz

# The roles that may use each scope, by the resource's type and then its name.
# The name of a resource without a colon is "".
grants := {
	"admin_ui": {"": {
		"view": {"admin"},
		"configure": {"admin"},
		"admin": {"admin"},
	}},
	"supervisor": {"": {
		"invoke": {"admin", "chat_user"},
		"configure": {"admin"},
	}},
	"rag": {"": {
		"query": {"admin", "chat_user"},
		"ingest": {"admin", "kb_ingestor"},
		"admin": {"admin"},
	}},
	"dynamic_agent": {
		"": {
			"view": {"admin", "chat_user"},
			"invoke": {"admin", "dynamic_agent_user"},
			"manage": {"admin"},
		},
		"my-agent": {
			"view": {"admin", "dynamic_agent_user"},
			"invoke": {"admin", "dynamic_agent_user"},
			"manage": {"admin"},
		},
		"other-agent": {
			"view": {"admin"},
			"invoke": {"admin"},
			"manage": {"admin"},
		},
	},
	"argocd_mcp": {"": {
		"read": {"admin", "chat_user", "automation"},
		"write": {"admin"},
	}},
	"skill": {"": {
		"view": {"admin", "chat_user"},
		"invoke": {"admin", "chat_user"},
		"manage": {"admin"},
	}},
	"audit_log": {"": {"read": {"admin"}}},
}

needed := grants[input.resource.type][input.resource.name][input.action]

default decision := {"allow": false, "reason": "no rule grants this to anyone"}

decision := {"allow": true} if {
	some role in input.claims.realm_access.roles
	role in needed
} else := {"allow": false, "reason": sprintf("it needs one of the roles %s", [concat(", ", needed)])}
