// Package parity asks the same cases of the Go library and of its counterparts in other languages, and
// finds where they differ. Each implementation is called a helper, and a runner is the program that
// drives a helper other than Go. Go is compared with the answers that the cases expect, and every
// other helper with Go.
package parity

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/umaauthz/rbac/internal/cli/parity/wire"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
)

// A Scenario is a run of cases under one set of settings. Each helper starts afresh for it.
type Scenario struct {
	Name     string
	Settings map[string]string
	// Fallback is the pdp_unavailable_fallback member of realm-config-extras.json.
	Fallback map[string]Rule
	Cases    []Case
	// OnlyIfConfirming says that a runner which never confirms an allow cannot fail here.
	OnlyIfConfirming bool
}

// A Rule says who passes on one resource in an outage.
type Rule struct {
	Mode string `json:"mode"`
	Role string `json:"role,omitempty"`
}

// A Case is one check.
type Case struct {
	ID              string         // "scenario/name"
	Persona         string         // empty for a case that brings its own Token
	Token           string         // junk to send in place of a token
	Edit            map[string]any // claims to write into the persona's token, under the old signature
	Resource, Scope string
	Keycloak        wire.Condition
	Reason, Source  string // what Go must answer; empty where the file does not say
}

// Grid asks every pair, written RESOURCE#SCOPE, of every persona.
func Grid(name string, personas, pairs []string) Scenario {
	grid := Scenario{Name: name}
	for _, persona := range personas {
		for _, pair := range pairs {
			resource, scope, _ := strings.Cut(pair, "#")
			grid.Cases = append(grid.Cases, Case{ID: name + "/" + persona + "/" + pair, Persona: persona, Resource: resource, Scope: scope})
		}
	}
	return grid
}

func (c Case) token(byPersona map[string]string) (string, error) {
	if c.Persona == "" {
		return c.Token, nil
	}
	token := byPersona[c.Persona]
	if len(c.Edit) == 0 {
		return token, nil
	}
	said, err := claims.Unverified(token)
	parts := strings.Split(token, ".")
	if err != nil || len(parts) != 3 {
		return "", fmt.Errorf("%s: the token of %s is not a JWT, so it cannot be edited", c.ID, c.Persona)
	}
	maps.Copy(said, c.Edit)
	payload, err := json.Marshal(said)
	if err != nil {
		return "", fmt.Errorf("%s: edit: %w", c.ID, err)
	}
	return parts[0] + "." + base64.RawURLEncoding.EncodeToString(payload) + "." + parts[2], nil
}

func (c Case) inOutage() bool { return c.Keycloak != wire.Condition{} }
