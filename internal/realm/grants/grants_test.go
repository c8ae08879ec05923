package grants

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
)

// crowded loads a recorded realm, and adds users with random roles and groups.
func crowded(t *testing.T, n int) *eval.Model {
	t.Helper()
	file, err := export.Read(fmt.Sprintf("../../../testdata/keycloak/realms/%02d.realm.json", n), "", nil)
	if err != nil {
		t.Fatal(err)
	}
	random, seeds := rand.New(rand.NewPCG(1, uint64(n))), slices.Clone(file.Users)
	pick := func() export.User { return seeds[random.IntN(len(seeds))] }
	for i := range 12 {
		user := pick()
		user.ID, user.Username, user.ServiceAccountClientID = "", fmt.Sprint("extra", i), ""
		user.RealmRoles, user.ClientRoles, user.Groups = slices.Concat(pick().RealmRoles, pick().RealmRoles), pick().ClientRoles, pick().Groups
		file.Users = append(file.Users, user)
	}
	now := time.Now()
	m, err := eval.Compile(file, eval.Options{Now: func() time.Time { return now }})
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// An answer that users share must be the one that each would get alone.
func TestPageSharesOnlyEqualExplanations(t *testing.T) {
	for n := 1; n <= 12; n++ {
		m := crowded(t, n)
		table, err := Compute(t.Context(), m)
		if err != nil {
			t.Fatal(err)
		}
		b := newPageBuilder(table)
		for _, name := range table.Users {
			b.addUser(name)
		}
		if cells := len(table.Users) * len(table.Pairs); b.explained == 0 || b.explained > cells*3/4 {
			t.Errorf("realm %d: %d explanations for %d cells", n, b.explained, cells)
		}
		for p, col := range b.columns {
			for u, name := range table.Users {
				place, size := binary.Uvarint(col.cells)
				col.cells = col.cells[size:]
				x := m.Evaluate(login(m, name)).Explain(col.pair)
				want := pageAnswer{Verdict: uint8(x.Verdict), Cause: b.text(x.Cause), Rule: b.text(x.Rule), Nodes: b.addNodes(x.Permissions)}
				for _, remedy := range x.Remedies {
					want.Remedies = append(want.Remedies, b.text(remedy))
				}
				if b.Users[u].Refused == safetext.Line(x.Cause) {
					want = pageAnswer{}
				}
				if got := b.Pairs[p].Answers[place]; !reflect.DeepEqual(got, want) {
					t.Fatalf("realm %d, %s, %s: got %+v, want %+v: %q", n, name, col.pair, got, want, x.Remedies)
				}
			}
		}
	}
}

func TestPageBeyondItsLimitKeepsVerdicts(t *testing.T) {
	table, err := Compute(t.Context(), crowded(t, 1))
	if err != nil {
		t.Fatal(err)
	}
	b := newPageBuilder(table)
	b.explained = maxExplanations
	for u, name := range table.Users {
		b.addUser(name)
		for p, col := range b.columns {
			if got := b.Pairs[p].Answers[col.cells[u]]; got.Verdict != uint8(table.Row(u)[p]) || got.Nodes != nil {
				t.Fatalf("%s, %s: %+v", name, col.pair, got)
			}
		}
	}
}

func TestWaysAreEnoughAndNoMore(t *testing.T) {
	var combinations, spoilers int
	for n := 1; n <= 12; n++ {
		m := crowded(t, n)
		for some := range slices.Chunk(m.Pairs(), 4) {
			pair := some[0]
			access, err := WhoCan(t.Context(), m, pair)
			if err != nil {
				t.Fatal(err)
			}
			allows := func(held ...Holding) bool { return m.Evaluate(holder(m, false, held...)).Verdict(pair) == eval.Allow }
			for _, way := range access.Ways {
				wrong := !allows(way.Needs...)
				for i := range way.Needs {
					wrong = wrong || allows(slices.Delete(slices.Clone(way.Needs), i, i+1)...)
					combinations += i
				}
				for _, h := range way.Unless {
					wrong = wrong || allows(append(slices.Clone(way.Needs), h)...)
					spoilers++
				}
				if wrong {
					t.Errorf("realm %d, %s: %v is not true", n, pair, way)
				}
			}
		}
	}
	if combinations == 0 || spoilers == 0 {
		t.Errorf("%d combinations and %d spoilers, want some of each", combinations, spoilers)
	}
}
