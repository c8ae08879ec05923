package realm

import (
	"context"
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/internal/check/names"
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
// this engine from the file that RBAC_REALM_FILE names.
func (r *Realm) Backend() umaauthz.Backend { return backend{r} }

type backend struct{ realm *Realm }

func (backend) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: providerName, InProcess: true}
}

func (b backend) Decide(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	if q.Realm != "" {
		return umaauthz.Answer{Detail: "the caller belongs to another realm, so the roles and users in the realm file do not apply"}, nil
	}
	model, pair := b.realm.model, names.Pair{Resource: q.Resource, Scope: q.Scope}
	evaluation := model.Evaluate(model.Bearer(q.Claims))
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

// Permissions marks the list as truncated if it left out pairs whose verdict is Unknown.
func (b backend) Permissions(_ context.Context, q umaauthz.Query) (granted []umaauthz.Pair, truncated bool, err error) {
	if q.Realm != "" {
		return nil, false, nil
	}
	granted, unknown := b.realm.Claims(q.Claims).Grants()
	return granted, len(unknown) > 0, nil
}
