package tablelint

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// readRealmPairs lists the pairs of a resource server in a realm's file. It takes the given client
// if there is one, or else the realm's only resource server, or else the client named by usual.
func readRealmPairs(path, client, usual string, vars export.Vars) (matrix.Pairs, error) {
	file, err := export.Read(path, "", vars)
	if err != nil {
		return nil, err
	}
	if ids := eval.ResourceServers(file); len(ids) > 1 {
		if client = cmp.Or(client, usual); !slices.Contains(ids, client) {
			return nil, fmt.Errorf("%s: choose its resource server with --client: %.500s", path, strings.Join(ids, ", "))
		}
	}
	// A fault in a policy does not change which pairs exist.
	model, err := eval.Compile(file, eval.Options{Client: client, Lenient: true})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	pairs := matrix.Pairs{}
	for _, resource := range model.Resources {
		pairs[resource.Name] = append(pairs[resource.Name], resource.Scopes...)
	}
	return pairs, nil
}
