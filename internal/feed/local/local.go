// Package local copies a resource server's rules from Keycloak, and decides by them from a token
// alone. Whatever needs more than the token is left to Keycloak.
package local

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/realm/eval"
)

func init() { feed.Local = evaluator{} }

type evaluator struct{}

func (evaluator) Holder(token claims.Set) feed.Holder { return eval.TokenAlone(token) }

func (evaluator) Compile(rules []byte) (feed.Rulebook, error) {
	var c rulesCopy
	if json.Unmarshal(rules, &c) != nil || c.Version != formatVersion || c.Realm == nil {
		return nil, errors.New("the copy of the rules has a format that this version cannot read; update the replicas before the relay")
	}
	c.Realm.Exported, c.Realm.Literal = true, true
	model, err := eval.Compile(c.Realm, eval.Options{Client: c.ResourceServer})
	if err != nil {
		return nil, fmt.Errorf("the rules cannot be evaluated: %w", err)
	}
	book := &rulebook{model: model, left: map[string]bool{}}
	for _, name := range c.Left {
		book.left[name] = true
	}
	return book, nil
}

type rulebook struct {
	model *eval.Model
	left  map[string]bool // the resources that are left to Keycloak
}

func (b *rulebook) Decide(holder feed.Holder, pair names.Pair) (allowed, certain bool) {
	// An unknown name may be a resource's id, or that of an object made a moment ago.
	if b.left[pair.Resource] || pair.Scope == "" || b.model.Plan(pair) == nil {
		return false, false
	}
	return b.model.Answer(holder.(*eval.Subject), pair)
}
