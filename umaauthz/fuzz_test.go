package umaauthz

import (
	"strings"
	"testing"
	"unicode/utf8"
)

// Each listed issuer gets a name of its own that can prefix a subject, and none of the main realm's admins.
func FuzzIssuers(f *testing.F) {
	const base = "https://sso.example.com/realms/"
	for _, seed := range []string{base + "acme," + base + "b", base + "a%7Cb", base + "%63aipe", base + "a," + base + "%61", base, base + "a/", "acme"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, list string) {
		env := map[string]string{"KEYCLOAK_URL": "https://sso.example.com", "KEYCLOAK_RESOURCE_SERVER_ID": "api", "BOOTSTRAP_ADMIN_EMAILS": "a@example.com", "RBAC_ISSUERS": list}
		cfg, err := ConfigFromLookup(func(name string) string { return env[name] })
		if err != nil {
			return
		}
		others, _ := cfg.otherRealms()
		issuers := map[string]bool{base + "caipe": true}
		for name, own := range others {
			if name == "" || name == "caipe" || strings.ContainsAny(name, "|/") || issuers[own.Issuer] || len(own.BootstrapAdminEmails) > 0 {
				t.Errorf("%q gave the realm %q: %+v", list, name, own)
			}
			issuers[own.Issuer] = true
		}
		for _, other := range cfg.OtherRealms {
			if !issuers[other.Issuer] {
				t.Errorf("%q was dropped in silence", other.Issuer)
			}
		}
	})
}

func FuzzAttributesArriveUnchangedOrNotAtAll(f *testing.F) {
	for _, seed := range []string{"acme", "\xff", "\ufffd", `\ufffd`, "\\\xff", `\\ufffd`, `\u\\fffd`, "<\u2028>"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		encoded, err := encode("attributes", map[string]any{text: text})
		if err != nil {
			return
		}
		if got, err := readBack("attributes", encoded); (err == nil) != utf8.ValidString(text) || (err == nil && got[text] != text) {
			t.Errorf("%q became %q, %v", text, got, err)
		}
	})
}
