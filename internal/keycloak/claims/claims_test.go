package claims

import (
	"encoding/base64"
	"testing"
	"time"
)

func token(payload string) string {
	return "e30." + base64.RawURLEncoding.EncodeToString([]byte(payload)) + ".sig"
}

func TestAnUnreadableDateHasPassed(t *testing.T) {
	for payload, want := range map[string]time.Time{
		`{"exp":1700000000.5}`: time.UnixMilli(1700000000500),
		`{"exp":1e30}`:         time.Unix(253402300799, 0),
		`{"exp":"4000000000"}`: {},
		`{"exp":null}`:         {},
		`{"exp":-1}`:           {},
	} {
		said, _ := Unverified(token(payload))
		if got, ok := said.Time("exp"); !ok || !got.Equal(want) {
			t.Errorf("%s: got %v, %v", payload, got, ok)
		}
	}
}

func TestOnlyTheExactClaimHoldsARole(t *testing.T) {
	for payload, want := range map[string]bool{
		`{"realm_access":{"roles":[1,{},"admin"]}}`: true,
		`{"realm_access":{"roles":["Admin"]}}`:      false,
		`{"realm_access":{"roles":"admin"}}`:        false,
		`{"Realm_Access":{"roles":["admin"]}}`:      false,
		`{"roles":["admin"]}`:                       false,
		`null`:                                      false,
	} {
		if said, _ := Unverified(token(payload)); said.HasRealmRole("admin") != want {
			t.Errorf("%s: want %v", payload, want)
		}
	}
}

func FuzzUnverified(f *testing.F) {
	f.Add(token(`{"exp":1,"realm_access":{"roles":[]}}`))
	f.Fuzz(func(t *testing.T, text string) {
		said, err := Unverified(text)
		if (said == nil) == (err == nil) {
			t.Errorf("got %v and %v", said, err)
		}
		said.Time("exp")
		said.HasRealmRole("admin")
	})
}
