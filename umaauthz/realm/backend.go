package realm

import (
	"context"
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/umaauthz"
)

// ErrCannotTell is wrapped in the error that [Realm.Backend] returns for an [Unknown] verdict. The
// check is then denied. This does not count as an outage, so no fallback rule applies.
var ErrCannotTell = errors.New("the realm file cannot tell")

// Backend returns an engine that decides from the realm, to be set as the Backend of a
// [umaauthz.Config] in development and tests. It decides on the claims that the Authorizer has
// verified, and it can list permissions. It denies callers from a [umaauthz.OtherRealm].
//
// In a program that imports this package, AUTHZ_PROVIDER=realm makes [umaauthz.ConfigFromEnv] build
// this engine from the file that RBAC_REALM_FILE names. RBAC_PUSH_ATTRIBUTES then sets
// [Options.PushAttributes].
func (r *Realm) Backend() umaauthz.Backend { return backend{r} }

type backend struct{ realm *Realm }

func (b backend) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: providerName, InProcess: true, TakesNoScope: true, IgnoresAttributes: !b.realm.pushAttributes}
}

func (b backend) asker(q umaauthz.Query) (*Subject, error) {
	subject := b.realm.Claims(q.Claims)
	if !b.realm.pushAttributes || len(q.Attributes) == 0 {
		return subject, nil
	}
	pushed, err := keycloak.PushedClaims(q.Attributes)
	return subject.WithAttributes(pushed), err
}

func (b backend) Decide(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	if q.Realm != "" {
		return umaauthz.Answer{Detail: "the caller belongs to another realm, so the roles and users in the realm file do not apply"}, nil
	}
	asker, err := b.asker(q)
	if err != nil {
		return umaauthz.Answer{}, err
	}
	evaluation, pair := asker.model.Evaluate(asker.subject), names.Pair{Resource: q.Resource, Scope: q.Scope}
	if evaluation.Verdict(pair) == eval.Allow {
		return umaauthz.Answer{Allowed: true}, nil
	}
	d := evaluation.Decide(pair)
	if d.Verdict == eval.Unknown {
		return umaauthz.Answer{}, fmt.Errorf("%w: %s", ErrCannotTell, d.Cause)
	}
	if remedies := evaluation.Remedies(pair); len(remedies) > 0 {
		d.Cause += "; " + remedies[0]
	}
	return umaauthz.Answer{Detail: d.Cause}, nil
}

// Permissions marks the list as truncated if it left out pairs whose verdict is Unknown, or objects.
func (b backend) Permissions(_ context.Context, q umaauthz.Query) (granted []umaauthz.Pair, truncated bool, err error) {
	if q.Realm != "" {
		return nil, false, nil
	}
	asker, err := b.asker(q)
	if err != nil {
		return nil, false, err
	}
	granted, unknown := asker.Grants()
	return granted, len(unknown) > 0 || len(asker.model.Objects()) > 0, nil
}
