//go:build unix

package paritycmd_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/cli/parity/scratchdb"
	"github.com/umaauthz/rbac/umaauthz"
)

const faultVariable = "PARITY_TEST_FAULT"

// TestMain makes this program a runner when it is started with a fault.
func TestMain(m *testing.M) {
	if fault := os.Getenv(faultVariable); fault != "" {
		if err := serve(fault); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// withFault is the flag for a runner that is the library with that one fault, or with "none".
func withFault(fault string) string {
	self, _ := os.Executable()
	return fmt.Sprintf("--runner=%s=GORACE=atexit_sleep_ms=0 %s=%s '%s'", fault, faultVariable, fault, self)
}

type question struct{ ID, Token, Resource, Scope string }

func serve(fault string) error {
	cfg, err := umaauthz.ConfigFromEnv()
	if err != nil {
		return err
	}
	var events bytes.Buffer
	cfg.AuditWriter = &events
	if fault != "none" && os.Getenv(scratchdb.DiscardVariable) != "" {
		cfg.MongoURI = ""
	}
	misconfigure(fault, &cfg)
	authorizer, err := umaauthz.New(cfg)
	if err != nil {
		return err
	}
	remembered := map[string]umaauthz.Decision{}
	for in := json.NewDecoder(os.Stdin); in.More(); {
		var q question
		if err := in.Decode(&q); err != nil {
			return err
		}
		key := umaauthz.CacheKey(q.Token, q.Resource, q.Scope)
		d, hit := remembered[key]
		if !hit {
			d = authorizer.Require(context.Background(), q.Token, q.Resource, q.Scope)
		}
		if fault == "caches_denials" && d.Reason == umaauthz.ReasonNoCapability {
			remembered[key] = d // It goes on saying "keycloak", so only the wire shows it.
		}
		if err := answer(fault, q, d); err != nil {
			return err
		}
	}
	err = authorizer.Close(context.Background())
	printEvents(fault, events.String())
	return err
}

func misconfigure(fault string, cfg *umaauthz.Config) {
	switch fault {
	case "no_cache":
		cfg.DisableCache = true
	case "no_confirmation":
		cfg.ExactScopes, cfg.UnsafeSkipScopeConfirmation = false, true
	case "confirms_bare_names":
		cfg.NameRules = umaauthz.NameRulesKeycloak
	case "no_fallback":
		cfg.FallbackConfigPath = os.DevNull
	case "unverified_bootstrap":
		cfg.UnsafeBootstrapUnverifiedEmail = true
	case "fifth_field", "sends_cookie":
		cfg.HTTPClient = &http.Client{Transport: tamper(fault)}
	case "own_collection":
		cfg.AuditCollection = "fixed_name"
	case "own_service":
		cfg.ServiceName = "unknown"
	case "stores_other_service":
		cfg.ServiceName, cfg.AuditStdout = "other", false
	}
}

type tamper string

func (fault tamper) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	if fault == "sends_cookie" {
		r.Header.Set("Cookie", "parity=1")
	} else if r.Method == http.MethodPost {
		body, _ := io.ReadAll(r.Body)
		body = append(body, "&client_secret=very-secret-value"...)
		r.Body, r.ContentLength, r.GetBody = io.NopCloser(bytes.NewReader(body)), int64(len(body)), nil
	}
	return http.DefaultTransport.RoundTrip(r)
}

func answer(fault string, q question, d umaauthz.Decision) error {
	line := map[string]any{
		"id": q.ID, "allowed": d.Allowed, "reason": d.Reason, "source": d.Source, "cacheKey": umaauthz.CacheKey(q.Token, q.Resource, q.Scope),
	}
	switch {
	case fault == "wrong_allow" && q.Resource == "nope":
		line["allowed"], line["reason"] = true, umaauthz.ReasonOK
	case fault == "wrong_reason" && d.Reason == umaauthz.ReasonInvalidToken:
		line["reason"], line["detail"] = "PDP error: 400", "cannot use "+q.Token
	case fault == "token_in_key":
		line["cacheKey"] = q.Token + ":" + q.Resource + "#" + q.Scope
	case fault == "terse":
		line = map[string]any{"id": q.ID, "allowed": d.Allowed, "reason": nil}
	case fault == "crashes" && q.ID == "2":
		return fmt.Errorf("\x1b[2Jboom with %s", q.Token)
	case fault == "hangs":
		time.Sleep(time.Hour)
	}
	return json.NewEncoder(os.Stdout).Encode(line)
}

func printEvents(fault, events string) {
	switch fault {
	case "wrong_allow", "wrong_reason", "caches_denials", "terse": // Their events would tell of the library's answers.
	case "event_field":
		fmt.Print(strings.ReplaceAll(events, `"userEmail":"member@`, `"userEmail":"someone@`))
	case "event_schema":
		fmt.Print(strings.ReplaceAll(events, `"ts":"`, `"ts":"about `))
	case "event_missing":
		for line := range strings.Lines(events) {
			if !strings.Contains(line, `"pdp":"cache"`) {
				fmt.Print(line)
			}
		}
	default:
		fmt.Fprint(os.Stderr, strings.ReplaceAll(events, `"source":"go"`, `"source":"rust"`))
	}
}
