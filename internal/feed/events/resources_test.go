package events

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/keycloak/protection"
)

func TestOnlyCertainResourceEventsAreNarrow(t *testing.T) {
	object := protection.NewObject("doc:1", "doc", "ann", []string{"view"})
	object.ID = "object-id"
	signal, newer := protection.NewSignal(&object), protection.NewObject("doc:1", "doc", "ann", nil)
	newer.Attributes["umaauthz.version"] = []string{"2"}
	newerSignal := signal
	newerSignal.Attributes = newer.Attributes
	const all = "rules"
	for _, c := range []struct {
		operation string
		resource  any
		want      string
	}{
		{"CREATE", object, "resource doc:1, resource path-id"},
		{"DELETE", object, "resource doc:1, resource path-id"},
		{"UPDATE", object, all},
		{"CREATE", signal, "resource doc:1, resource object-id"},
		{"DELETE", signal, "resource doc:1, resource object-id"},
		{"UPDATE", signal, all},
		{"DELETE", newer, all},
		{"DELETE", newerSignal, all},
		{"DELETE", protection.Resource{Name: "docs", Type: "doc"}, all},
		{"DELETE", nil, all},
	} {
		representation, _ := json.Marshal(c.resource)
		var got []string
		for _, change := range translate(&event{
			ResourceType: "AUTHORIZATION_RESOURCE", OperationType: c.operation,
			ResourcePath: "authz/protection/resource_set/path-id", Representation: string(representation),
		}) {
			got = append(got, strings.TrimSpace(fmt.Sprint(change.Kind, " ", change.Who)))
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s of %s gives %q, want %s", c.operation, representation, got, c.want)
		}
	}
}
