package change_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/realm/change"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// held is a set of "user resource#scope".
type held map[string]bool

// evaluated lists what the users of realmWith hold under the rules. It shares nothing with the proof.
func evaluated(settings *export.Settings) held {
	realm := must(export.Parse([]byte(asJSON(realmWith(object{}))), "", nil))
	realm.Clients[0].AuthorizationSettings = settings
	model, all := must(eval.Compile(realm, eval.Options{})), held{}
	for _, user := range model.Users() {
		evaluation := model.Evaluate(must(model.User(user)))
		for _, pair := range model.Pairs() {
			if evaluation.Verdict(pair) == eval.Allow {
				all[user+" "+pair.String()], all[user+" "+pair.Resource] = true, true // a bare name asks for any scope
			}
		}
	}
	return all
}

func (h held) beyond(a, b held) (extra []string) {
	for grant := range h {
		if !a[grant] && !b[grant] {
			extra = append(extra, grant)
		}
	}
	slices.Sort(extra)
	return extra
}

func isUnsafe(err error) bool {
	_, unsafe := errors.AsType[*change.UnsafeError](err)
	return unsafe
}

func TestGeneratedChangesAreSafeAfterEveryWriteAndCanBeResumed(t *testing.T) {
	const seeds = 150
	refused, writes := 0, 0
	for seed := range uint64(seeds) {
		now, wanted, prune := canonical(t, generate(seed, 0)), canonical(t, generate(seed, 1)), seed%4 > 0
		plan, err := change.Make(t.Context(), now, wanted, nil, prune)
		if isUnsafe(err) {
			refused++
			continue
		} else if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if prune && !reflect.DeepEqual(plan.Result, wanted) {
			t.Fatalf("seed %d: the result is\n%s\nand not\n%s", seed, asJSON(plan.Result), asJSON(wanted))
		}
		before, after := evaluated(now), evaluated(plan.Result)
		for _, write := range plan.Writes {
			writes++
			now = change.After(now, write)
			if extra := evaluated(now).beyond(before, after); extra != nil {
				t.Fatalf("seed %d: after %v of %v, these are held: %v", seed, write, plan.Writes, extra)
			}
			if rest, err := change.Make(t.Context(), now, wanted, nil, prune); err != nil || !reflect.DeepEqual(rest.Result, plan.Result) {
				t.Fatalf("seed %d: cannot be resumed after %v of %v: %v", seed, write, plan.Writes, err)
			}
		}
		if !reflect.DeepEqual(now, plan.Result) {
			t.Fatalf("seed %d: the writes end at\n%s\nand not\n%s", seed, asJSON(now), asJSON(plan.Result))
		}
	}
	t.Logf("%d writes; %d of %d changes have no safe order", writes, refused, seeds)
	if refused == 0 || refused > seeds/2 {
		t.Errorf("%d of %d changes were refused, so the test shows little", refused, seeds)
	}
}

func role(name string, roles ...string) object {
	var entries []object
	for _, id := range roles {
		entries = append(entries, object{"id": id})
	}
	return object{"name": name, "type": "role", "config": object{"roles": asJSON(entries)}}
}

func permission(name, resource string, policies ...string) object {
	return object{"name": name, "type": "resource", "config": object{"resources": asJSON([]string{resource}), "applyPolicies": asJSON(policies)}}
}

// scoped is a permission for the scope view, on the resources or else on all.
func scoped(name string, resources ...string) object {
	return object{"name": name, "type": "scope", "config": object{"resources": asJSON(resources), "scopes": `["view"]`, "applyPolicies": `["A"]`}}
}

func resource(name string, scopes ...string) object {
	return object{"name": name, "scopes": refs(scopes)}
}

// settingsOf sorts resources from policies.
func settingsOf(mode string, things ...object) object {
	lists := map[bool][]object{false: {}, true: {}}
	for _, thing := range things {
		lists[thing["config"] != nil] = append(lists[thing["config"] != nil], thing)
	}
	return object{"policyEnforcementMode": mode, "resources": lists[false], "policies": lists[true]}
}

func TestOrder(t *testing.T) {
	doc, a, b := resource("doc", "view"), role("A", "a"), role("B", "b")
	album := object{"name": "album", "ownerManagedAccess": true, "scopes": refs([]string{"view"})}
	for name, c := range map[string]struct {
		mode        string
		now, wanted []object
		want        string // the writes, or a part of the refusal
	}{
		"a resource goes before the permission that closes it": {
			"PERMISSIVE", []object{doc, a, permission("P", "doc", "A")}, nil,
			"[[remove resource `doc`] [remove policy `A`] [remove scope `view`]]",
		},
		"a resource that would be open comes with its permission": {
			"PERMISSIVE", []object{a}, []object{doc, a, permission("P", "doc", "A")},
			"[[add scope `view`] [add resource `doc` add permission `P`]]",
		},
		"two permissions that must both pass come together": {
			"ENFORCING", []object{doc, a, b}, []object{doc, a, b, permission("P", "doc", "A"), permission("Q", "doc", "B")},
			"[[add permission `P` add permission `Q`]]",
		},
		"a permission leaves its policy before that goes": {
			"PERMISSIVE", []object{doc, a, permission("P", "doc", "A")}, []object{doc, b, permission("P", "doc", "B")},
			"[[add policy `B`] [change permission `P`] [remove policy `A`]]",
		},
		"one policy narrows before the other widens": {
			"ENFORCING", []object{doc, a, role("B", "b", "c"), permission("P", "doc", "A", "B")},
			[]object{doc, role("A", "a", "c"), b, permission("P", "doc", "A", "B")},
			"[[change policy `B`] [change policy `A`]]",
		},
		"a policy changes its type": {
			"ENFORCING", []object{doc, a, permission("P", "doc", "A")},
			[]object{doc, {"name": "A", "type": "user", "config": object{"users": `["u1"]`}}, permission("P", "doc", "A")},
			"[[change policy `A`] [add policy `A`] [change permission `P`] [remove policy `A (rbacctl is replacing this)`]]",
		},
		"two policies that must both pass swap their roles": {
			"ENFORCING", []object{doc, a, b, permission("P", "doc", "A", "B")}, []object{doc, role("A", "b"), role("B", "a"), permission("P", "doc", "A", "B")},
			"someone who has realm role `b` in the token would hold `doc#view`",
		},
		"what users may share stays, with its permissions": {
			"ENFORCING", []object{doc, album, a, b, permission("P", "album", "A")}, nil, "[[remove resource `doc`] [remove policy `B`]]",
		},
		"a permission for every resource is not narrowed to one that stays": {
			"ENFORCING", []object{doc, album, a, scoped("P", "album")}, []object{doc, a, scoped("P")}, "[[change permission `P`]]",
		},
		"a resource that stays does not lose only a part of its rules": {
			"ENFORCING", []object{album, a, scoped("P"), permission("Q", "album", "A")}, nil, "List the resource in the file",
		},
		"a permission for users' objects can be removed": {
			"ENFORCING", []object{{"name": "diary", "owner": object{"name": "u1"}, "scopes": refs([]string{"view"})}, a, scoped("P")}, []object{a},
			"[[remove permission `P`]]",
		},
		"a user's resource of the same name keeps nothing of the server's": {
			"ENFORCING", []object{doc, {"name": "doc", "owner": object{"name": "u1"}}, a, permission("P", "doc", "A")}, []object{doc, a},
			"[[remove permission `P`]]",
		},
		"a scope that users may have shared stays on every resource": {
			"ENFORCING", []object{resource("doc", "view", "edit"), album}, []object{resource("doc", "edit")}, "deletes all tickets for that scope",
		},
	} {
		plan, err := change.Make(t.Context(), canonical(t, settingsOf(c.mode, c.now...)), canonical(t, settingsOf(c.mode, c.wanted...)), nil, true)
		if got := fmt.Sprint(plan.Writes); got != c.want && (!isUnsafe(err) || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, c.want)
		}
	}
}

func BenchmarkOrder(b *testing.B) {
	for _, size := range []int{500, 5000} {
		things := []object{role("A", "a"), role("B", "b")}
		for i := range size {
			name := fmt.Sprint("doc", i)
			things = append(things, resource(name, "view", "edit"), permission(name+" a", name, "A"), permission(name+" b", name, "B"))
		}
		now, wanted := canonical(b, settingsOf("PERMISSIVE")), canonical(b, settingsOf("PERMISSIVE", things...))
		b.Run(fmt.Sprint(size, " new resources"), func(b *testing.B) {
			for b.Loop() {
				must(change.Make(b.Context(), now, wanted, nil, true))
			}
		})
	}
}

func TestAScopeMayGoIfNoTicketHasIt(t *testing.T) {
	shared := func(read bool, tickets ...export.Ticket) *export.Sharing {
		return &export.Sharing{TicketsRead: read, Resources: []export.SharedResource{{Name: "album", Tickets: tickets}}}
	}
	for name, c := range map[string]struct {
		managed bool
		sharing *export.Sharing
		refusal string
	}{
		"no ticket":                   {true, &export.Sharing{TicketsRead: true}, ""},
		"a ticket for another scope":  {true, shared(true, export.Ticket{Scope: "edit", Granted: true}), ""},
		"a ticket for the scope":      {true, shared(true, export.Ticket{Scope: "view", Granted: true}), "`album` has one"},
		"a request that waits":        {true, shared(true, export.Ticket{Scope: "view"}), "`album` has one"},
		"tickets not read":            {true, &export.Sharing{}, "may have shared it on `album`"},
		"shared, then made unmanaged": {false, shared(false), "may have shared it on `album`"},
		"never shared":                {false, &export.Sharing{}, ""},
	} {
		album := resource("album", "view", "edit")
		album["ownerManagedAccess"] = c.managed
		now, wanted := settingsOf("ENFORCING", resource("doc", "view", "edit"), album), settingsOf("ENFORCING", resource("doc", "edit"), album)
		plan, err := change.Make(t.Context(), canonical(t, now), canonical(t, wanted), c.sharing, true)
		if c.refusal == "" && (err != nil || len(plan.Writes) == 0) || c.refusal != "" && (!isUnsafe(err) || !strings.Contains(err.Error(), c.refusal)) {
			t.Errorf("%s: %v, %v", name, plan.Writes, err)
		}
	}
}

func TestAPolicyThatAUserManagedPermissionApplies(t *testing.T) {
	sharing := &export.Sharing{TicketsRead: true, Resources: []export.SharedResource{
		{Name: "album", Permissions: []export.SharedPermission{{Policy: export.Policy{Policies: []string{"A", "B"}}}}},
	}}
	regex := object{"name": "A", "type": "regex", "config": object{"targetClaim": "team", "pattern": "x"}}
	now := canonical(t, settingsOf("ENFORCING", role("A", "a"), role("B", "b"), role("C", "a")))
	for want, wanted := range map[string][]object{
		"[[remove policy `C`]]":                     {},
		"[[change policy `A`] [remove policy `C`]]": {role("A", "b")},
		"Change one of them at a time":              {role("A", "b"), role("B", "a")},
		"would lose it if its type changed":         {regex},
	} {
		plan, err := change.Make(t.Context(), now, canonical(t, settingsOf("ENFORCING", wanted...)), sharing, true)
		if got := fmt.Sprint(plan.Writes, err); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestPruneKeepsAResourceThatIsStillShared(t *testing.T) {
	now := canonical(t, settingsOf("ENFORCING", resource("old"), resource("doc"), object{"name": "doc", "owner": object{"name": "u1"}}))
	sharing := &export.Sharing{Resources: []export.SharedResource{{Name: "old", Owner: export.Ref{Name: "app"}}, {Name: "doc", Owner: export.Ref{Name: "u1"}}}}
	plan, err := change.Make(t.Context(), now, canonical(t, settingsOf("ENFORCING")), sharing, true)
	if got := fmt.Sprint(plan.Writes, err); got != "[[remove resource `doc`]] <nil>" {
		t.Error(got)
	}
}
