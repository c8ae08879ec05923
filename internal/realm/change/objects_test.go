package change_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/umaauthz/rbac/internal/realm/change"
	"github.com/umaauthz/rbac/internal/realm/export"
)

func TestNoPlanTakesAScopeOrATicketFromAnObject(t *testing.T) {
	view, sign := export.Ref{Name: "view"}, export.Ref{Name: "sign"}
	current := &export.Settings{Scopes: []export.Ref{sign, view}, Resources: []export.Resource{{Name: "a", Scopes: []export.Ref{view}}}}
	for i, scope := range []export.Ref{view, view, sign, sign} {
		current.Resources = append(current.Resources, export.Resource{
			Name: fmt.Sprint("doc:", i), Scopes: []export.Ref{scope}, OwnerManagedAccess: true, Attributes: export.Attributes{"umaauthz.owner": {"1"}},
		})
	}
	plan, err := change.Make(t.Context(), current, &export.Settings{}, nil, true)
	if err != nil || fmt.Sprint(plan.Steps) != "[remove resource `a`]" {
		t.Errorf("pruning everything gives %v, %v", plan, err)
	}

	// If a loses its scope, Keycloak deletes the tickets for it on every object.
	wanted := &export.Settings{Resources: []export.Resource{{Name: "a"}}}
	read := &export.Sharing{TicketsRead: true, Resources: []export.SharedResource{{Name: "doc:1", Tickets: []export.Ticket{{Scope: "view"}}}}}
	for _, sharing := range []*export.Sharing{nil, read} {
		_, err := change.Make(t.Context(), current, wanted, sharing, false)
		if _, refused := errors.AsType[*change.UnsafeError](err); !refused {
			t.Errorf("with the tickets %v: got %v", sharing, err)
		}
	}
}
