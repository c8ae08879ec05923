// Package change works out the writes that take a resource server from one set of rules to another,
// and puts them in a safe order.
//
// An order is safe if no write gives anyone a pair that they held neither just before it nor will
// hold at the end. So nobody ever holds a pair that neither the old nor the new rules give them, and
// the rest of an order that was cut off is still safe. This is proved for every possible token, not
// only for the realm's present users.
//
// All settings here are in the canonical form of package rules, and are never modified.
package change

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// An Action is what a Step does.
type Action string

// The actions.
const (
	Add    Action = "add"
	Update Action = "change"
	Remove Action = "remove"
)

// A Kind is what a Step acts on.
type Kind string

// The kinds.
const (
	Server     Kind = "server" // the resource server's own settings
	Scope      Kind = "scope"
	Resource   Kind = "resource"
	Policy     Kind = "policy"
	Permission Kind = "permission"
)

// A Step adds, changes or removes one thing.
type Step struct {
	Action Action
	Kind   Kind
	Name   string // empty for Server
	// Before and After are a *export.Settings without its lists, a *export.Ref for a scope, a
	// *export.Resource or a *export.Policy. Before is nil for Add, and After for Remove.
	Before, After any
}

// String is, for example, "add resource `doc`".
func (s Step) String() string {
	if s.Kind == Server {
		return "change the resource server's settings"
	}
	return fmt.Sprintf("%s %s %s", s.Action, s.Kind, eval.Quote(s.Name))
}

// A Write is one request to Keycloak. If it has several steps, they must take effect together.
type Write []Step

// A Plan says how to get from the current rules to the wanted ones.
type Plan struct {
	// Steps are the differences between the current rules and Result, for people to read.
	Steps []Step
	// Writes make those changes, in a safe order. They can touch a thing more than once, because
	// Keycloak has side effects to undo, and cannot change a policy's type in place.
	Writes []Write
	// Result is the wanted rules, together with all that is kept. Most objects are left out.
	Result *export.Settings
	// Kept lists the removals that are left out, because prune is off or because of what users own
	// or may share.
	Kept []Step
}

// Make plans the change. Without prune, what wanted does not list is kept.
//
// sharing is the server's, and may be nil.
//
// If the change cannot be made safely, the error is an *UnsafeError, and the Plan is returned with
// it, without Writes.
func Make(ctx context.Context, current, wanted *export.Settings, sharing *export.Sharing, prune bool) (*Plan, error) {
	current, wanted, err := spareObjects(current, wanted)
	if err != nil {
		return nil, err
	}
	now, goal := newState(current), newState(wanted)
	sharing = cmp.Or(sharing, &export.Sharing{})
	own := usersOwn(now, sharing)
	kept := merge(now, goal, own, prune)
	if err := goal.checkLinks(); err != nil {
		return nil, err
	}
	plan := &Plan{Steps: differences(now, goal), Result: goal.settings(), Kept: kept}
	if err := cmp.Or(checkKept(now, goal, kept), spareTickets(now, sharing, plan.Steps), spareSharedPolicies(own, plan.Steps)); err != nil {
		return plan, err
	}
	renames := setAside(now, goal)
	writes, err := order(ctx, now, goal)
	if err != nil {
		return plan, err
	}
	plan.Writes = slices.Concat(renames, writes)
	return plan, nil
}

// An UnsafeError says why a change cannot be made safely, and what to do instead.
type UnsafeError struct{ Reason string }

func (e *UnsafeError) Error() string { return e.Reason }

// differences lists the steps from one state to the other, by kind and name.
func differences(from, to *state) (steps []Step) {
	for _, k := range sortedKeys(from.things, to.things) {
		if step, differs := difference(from, to, k); differs {
			steps = append(steps, step)
		}
	}
	return steps
}

func difference(from, to *state, k key) (step Step, differs bool) {
	step = newStep(k, from.things[k], to.things[k])
	return step, !reflect.DeepEqual(step.Before, step.After)
}

func newStep(k key, before, after any) Step {
	step := Step{Action: Update, Kind: k.kind, Name: k.name, Before: before, After: after}
	thing := after
	switch {
	case before == nil:
		step.Action = Add
	case after == nil:
		step.Action, thing = Remove, before
	}
	if p, ok := thing.(*export.Policy); ok && p.IsPermission() {
		step.Kind = Permission
	}
	return step
}

func (s Step) key() key {
	if s.After != nil {
		return keyOf(s.After)
	}
	return keyOf(s.Before)
}
