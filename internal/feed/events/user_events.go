package events

import (
	"cmp"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/feed"
)

// harmlessTypes end no session, and change nothing that a policy can read.
var harmlessTypes = strings.Fields(`AUTHREQID_TO_TOKEN CLIENT_INFO CLIENT_INITIATED_ACCOUNT_LINKING CLIENT_LOGIN CLIENT_REGISTER CODE_TO_TOKEN
	CUSTOM_REQUIRED_ACTION EXECUTE_ACTIONS EXECUTE_ACTION_TOKEN FEDERATED_IDENTITY_LINK FEDERATED_IDENTITY_OVERRIDE_LINK GRANT_CONSENT
	IDENTITY_PROVIDER_FIRST_LOGIN IDENTITY_PROVIDER_LINK_ACCOUNT IDENTITY_PROVIDER_LOGIN IDENTITY_PROVIDER_POST_LOGIN IDENTITY_PROVIDER_RESPONSE
	IDENTITY_PROVIDER_RETRIEVE_TOKEN IMPERSONATE INTROSPECT_TOKEN INVALID_SIGNATURE INVITE_ORG JWT_AUTHORIZATION_GRANT LOGIN OAUTH2_DEVICE_AUTH
	OAUTH2_DEVICE_CODE_TO_TOKEN OAUTH2_DEVICE_VERIFY_USER_CODE OAUTH2_EXTENSION_GRANT PERMISSION_TOKEN PUSHED_AUTHORIZATION_REQUEST REFRESH_TOKEN
	REGISTER REGISTER_NODE RESTART_AUTHENTICATION SEND_IDENTITY_PROVIDER_LINK SEND_RESET_PASSWORD SEND_VERIFY_EMAIL TOKEN_EXCHANGE UNREGISTER_NODE
	USER_DISABLED_BY_TEMPORARY_LOCKOUT USER_INFO_REQUEST VALIDATE_ACCESS_TOKEN VERIFY_EMAIL VERIFY_PROFILE`)

func isHarmless(eventType string) bool {
	failure := strings.HasSuffix(eventType, "_ERROR") && !slices.Contains(UsefulTypes, eventType)
	return failure || strings.HasPrefix(eventType, "VERIFIABLE_CREDENTIAL_") || slices.Contains(harmlessTypes, eventType)
}

// ofUser translates a user event.
func ofUser(e *event) []feed.Change {
	switch e.Type {
	case "LOGOUT", "USER_SESSION_DELETED":
		if e.SessionID == "" {
			return []feed.Change{e.change(feed.UserInDoubt, e.UserID)}
		}
		return []feed.Change{e.revocation(feed.SessionEnded, e.SessionID, "")}
	case "REVOKE_GRANT":
		return revokedGrant(e)
	case "USER_DISABLED_BY_PERMANENT_LOCKOUT", "DELETE_ACCOUNT":
		return []feed.Change{e.revocation(feed.UserDisabled, e.UserID, "")}
	case "CODE_TO_TOKEN_ERROR", "REFRESH_TOKEN_ERROR":
		// Using a code or a refresh token twice can end the client's part of the session. Anyone can
		// cause these events, so one without a session must not put everything in doubt.
		if session := cmp.Or(e.SessionID, e.Details["code_id"]); session != "" {
			return []feed.Change{e.change(feed.SessionInDoubt, session)}
		}
		return nil
	case "UPDATE_PROFILE", "UPDATE_EMAIL", "UPDATE_CONSENT", "UPDATE_CREDENTIAL", "UPDATE_PASSWORD", "UPDATE_TOTP", "RESET_PASSWORD",
		"REMOVE_CREDENTIAL", "REMOVE_TOTP", "REMOVE_FEDERATED_IDENTITY":
		return []feed.Change{e.change(feed.UserInDoubt, e.UserID)}
	}
	if isHarmless(e.Type) {
		return nil
	}
	return e.doubt()
}

func revokedGrant(e *event) []feed.Change {
	client := cmp.Or(e.Details["revoked_client"], e.ClientID)
	switch token := e.Details["token_id"]; {
	case token != "" && e.Details["token_exchange_revoked_clients"] == "":
		return []feed.Change{e.revocation(feed.TokenRevoked, token, "")}
	case token != "": // The tokens that were exchanged for it end too.
		return []feed.Change{e.revocation(feed.TokenRevoked, token, ""), e.change(feed.UserInDoubt, e.UserID)}
	case e.SessionID != "":
		return []feed.Change{e.revocation(feed.GrantRevoked, e.SessionID, client), e.change(feed.SessionInDoubt, e.SessionID)}
	}
	return []feed.Change{e.revocation(feed.OfflineRevoked, e.UserID, client), e.change(feed.UserInDoubt, e.UserID)}
}
