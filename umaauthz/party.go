package umaauthz

import (
	"errors"
	"time"

	"github.com/umaauthz/rbac/internal/check/capacity"
	"github.com/umaauthz/rbac/internal/keycloak/trust"
)

// Without keys we cannot tell a good token from a bad one, so neither is held to the small part.
const (
	keylessJWTs   capacity.Party = "JWTs"
	keylessOthers capacity.Party = "other tokens"
)

// partyOf says whose share of a busy engine a question uses. Only a verified token counts as its
// subject. The first busy moment starts the fetching of keys, and the question does not wait for them.
func (a *Authorizer) partyOf(q *question) capacity.Classifier {
	return func() (capacity.Party, <-chan struct{}) {
		if q.verified {
			return q.said.party(), nil
		}
		home := q.said.realm
		home.needKeys()
		// Asked first, so that keys which arrive during the attempt below are not missed.
		fetched := home.keys.Notice(q.token)
		c := check{who: caller{token: q.token, hash: q.key.Caller}, start: time.Now()}
		if a.locate(&c) != nil {
			return capacity.Unverified, nil
		}
		sure, err := a.verifyNow(&c)
		switch {
		case err == nil:
			return sure.party(), nil
		case errors.Is(err, trust.ErrNoKeys):
			return keylessJWTs, fetched
		case home.keys.State().Count > 0:
			return capacity.Unverified, fetched
		}
		return keylessOthers, nil
	}
}

// party is the same for all of a realm's tokens that name no subject, since anyone can get many.
func (who *identity) party() capacity.Party {
	return capacity.Party(who.realm.name + "|" + who.caller.Subject)
}
