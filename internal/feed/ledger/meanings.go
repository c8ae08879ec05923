package ledger

import "github.com/umaauthz/rbac/internal/feed"

// A subject is what the Who of a change names.
type subject uint8

const (
	everything subject = iota
	aToken
	aSession
	aUser
	aClient
	aResource
)

type meaning struct {
	about    subject
	liftable bool   // a later change of the same kind replaces it
	refusal  string // why a token is refused
}

const (
	logIn   = "; log in again"
	refresh = "; refresh the token"
)

var meanings = map[feed.Kind]meaning{
	feed.Doubt:           {},
	feed.RulesChanged:    {},
	feed.SessionInDoubt:  {about: aSession},
	feed.UserInDoubt:     {about: aUser},
	feed.ClientEdited:    {about: aClient},
	feed.ResourceChanged: {about: aResource},

	feed.TokenRevoked:    {about: aToken, refusal: "the token was revoked; get a new one"},
	feed.SessionEnded:    {about: aSession, refusal: "the token's session has ended" + logIn},
	feed.GrantRevoked:    {about: aSession, refusal: "the token's refresh token was revoked" + logIn},
	feed.OfflineRevoked:  {about: aUser, refusal: "the user's consent to the token's client was revoked" + logIn},
	feed.LoggedOut:       {about: aUser, refusal: "an admin has logged the token's user out" + logIn},
	feed.UserDisabled:    {about: aUser, liftable: true, refusal: "the token's user was disabled or deleted"},
	feed.ClientDisabled:  {about: aClient, liftable: true, refusal: "the token's client was disabled or deleted"},
	feed.NotBefore:       {about: aClient, liftable: true, refusal: "the token is older than the not-before time of its realm or client" + logIn},
	feed.RoleLost:        {about: aUser, refusal: "the token carries a role or group that was removed after it was issued" + refresh},
	feed.UnknownRoleLost: {about: aUser, refusal: "the token may carry a role that was removed after it was issued" + refresh},
	feed.Forgotten:       {refusal: "the token is older than the revocations that are remembered" + refresh},
}

// someUser stands for each user in turn. The revocations of one user are filed under it too, for the
// tokens that do not say whose they are.
const someUser = "*"

func isRoleLoss(kind feed.Kind) bool { return kind == feed.RoleLost || kind == feed.UnknownRoleLost }
