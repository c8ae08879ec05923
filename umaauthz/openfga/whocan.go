package openfga

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/umaauthz/rbac/umaauthz"
)

// Users are those who have a relation to an object.
type Users struct {
	// IDs are sorted, and have no type in front.
	IDs []string
	// Everyone is true if a wildcard grants the relation. The model may still exclude some users, whom
	// OpenFGA does not list.
	Everyone bool
	// Truncated says that the server may have cut the list short.
	Truncated bool
}

// WhoCan lists the users who are granted a pair. attributes are as in a Request, and may be nil.
// It waits for as long as ctx lets it. Its error may wrap ErrUnknownName or umaauthz.ErrOutage.
func (b *Backend) WhoCan(ctx context.Context, pair umaauthz.Pair, attributes map[string]any) (Users, error) {
	t, err := b.targetOf(umaauthz.Query{Resource: pair.Resource, Scope: pair.Scope, Attributes: attributes})
	if err != nil {
		return Users{}, err
	}
	values, tuples, err := splitAttributes(attributes)
	if err != nil {
		return Users{}, err
	}
	kind, id, _ := strings.Cut(t.Object, ":")
	request := map[string]any{
		"authorization_model_id": b.cfg.ModelID,
		"object":                 map[string]string{"type": kind, "id": id},
		"relation":               t.Relation,
		"user_filters":           []map[string]string{{"type": b.cfg.UserType}},
		"context":                values,
		"contextual_tuples":      tuples,
	}
	var reply struct {
		Users []struct{ Object, Wildcard *struct{ ID string } }
	}
	start := time.Now()
	if err := b.callStore(ctx, "/list-users", request, &reply); err != nil {
		return Users{}, t.explain(err)
	}
	if reply.Users == nil {
		return Users{}, errNotOpenFGA
	}
	users := Users{Truncated: b.looksCut(len(reply.Users), start)}
	for _, user := range reply.Users {
		users.Everyone = users.Everyone || user.Wildcard != nil
		if user.Object != nil {
			users.IDs = append(users.IDs, user.Object.ID)
		}
	}
	slices.Sort(users.IDs)
	return users, nil
}
