package realm

import (
	"context"
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/umaauthz"
)

// ErrCannotTell is wrapped in the backend's error for an Unknown verdict. It is no outage, so
// it opens no fallback rule.
var ErrCannotTell = errors.New("the realm file cannot tell")

// Backend returns the realm as an engine for umaauthz.Config, for development and tests.
// It decides on the claims that the Authorizer has verified, and can list permissions.
// It denies the callers of an OtherRealm. AUTHZ_PROVIDER=realm builds it from RBAC_REALM_FILE.
func (r *Realm) Backend() umaauthz.Backend { return backend{r} }

type backend struct{ realm *Realm }

func (backend) Describe() umaauthz.BackendInfo {
	return umaauthz.BackendInfo{Name: providerName, InProcess: true}
}

func (b backend) Decide(_ context.Context, q umaauthz.Query) (umaauthz.Answer, error) {
	if q.Realm != "" {
		return umaauthz.Answer{Detail: "the caller is of another realm than the realm file, whose roles and users are not theirs"}, nil
	}
	model, pair := b.realm.model, umaauthz.Pair{Resource: q.Resource, Scope: q.Scope}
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

// Permissions calls the list truncated where it had to leave out pairs that it cannot tell.
func (b backend) Permissions(_ context.Context, q umaauthz.Query) (granted []umaauthz.Pair, truncated bool, err error) {
	if q.Realm != "" {
		return nil, false, nil
	}
	granted, unknown := b.realm.Claims(q.Claims).Grants()
	return granted, len(unknown) > 0, nil
}
