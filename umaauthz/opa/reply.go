package opa

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

// No error in this file quotes the text of a reply, because a policy may have put claims in it.

// readResult reads OPA's reply.
func readResult(reply []byte) (umaauthz.Answer, error) {
	fields := httpx.Object(reply)
	if fields == nil {
		return umaauthz.Answer{}, fmt.Errorf("the reply is not a JSON object, repeats a key or nests too deeply; check that %s is a /v1/data/ URL", settings.OPAEndpoint)
	}
	if warning, _ := fields["warning"].(map[string]any); warning["code"] == "api_usage_warning" {
		return umaauthz.Answer{}, errors.New(`the policy ran without input; have the Body hook return {"input": ...}`)
	}
	result, defined := fields["result"]
	if !defined {
		return umaauthz.Answer{}, fmt.Errorf("the result is undefined; load the policy, give its rule a default, or correct %s", settings.OPAEndpoint)
	}
	switch result := result.(type) {
	case bool:
		return verdict(result, ""), nil
	case map[string]any:
		return readObject(result)
	}
	return umaauthz.Answer{}, errors.New(`the result must be a boolean, or an object with "allow" or "allowed"`)
}

func readObject(result map[string]any) (umaauthz.Answer, error) {
	var said []bool
	for _, key := range []string{"allow", "allowed"} {
		value, present := result[key]
		if allowed, isBool := value.(bool); isBool {
			said = append(said, allowed)
		} else if present {
			return umaauthz.Answer{}, fmt.Errorf("the result's %q must be a boolean", key)
		}
	}
	switch {
	case len(said) == 0:
		return umaauthz.Answer{}, errors.New(`the result has neither "allow" nor "allowed"; give the rule a default`)
	case len(said) == 2 && said[0] != said[1]:
		return verdict(false, `the policy's "allow" and "allowed" disagree`), nil
	}
	reason, _ := result["reason"].(string)
	return verdict(said[0], reason), nil
}

func verdict(allowed bool, reason string) umaauthz.Answer {
	if !allowed && reason == "" {
		reason = "the policy does not allow it, and gives no reason"
	}
	return umaauthz.Answer{Allowed: allowed, Detail: reason}
}

func (b *Backend) statusError(status int, reply []byte) error {
	if cause, own := ownFailure(reply); own && status == http.StatusInternalServerError {
		return fmt.Errorf("%s is up, but could not evaluate %s: %s", b.remote.Name, b.path, cause)
	}
	if status >= 500 {
		return httpx.Outage("%s answered with status %d", b.remote.Name, status)
	}
	return fmt.Errorf("%s answered with status %d at %s; %s", b.remote.Name, status, b.path, b.remote.Advice(status))
}

// ownFailure recognises a 500 reply that OPA itself wrote. Such a reply is not an outage: a caller's
// input can provoke it by making two rules conflict, and so can a missing system.authz policy.
func ownFailure(reply []byte) (cause string, own bool) {
	var failure struct {
		Code   string
		Errors []struct {
			Code     string
			Location struct {
				File string
				Row  int
			}
		}
	}
	_ = json.Unmarshal(reply, &failure) // A field of another type leaves the others readable.
	if failure.Code != "internal_error" {
		return "", false
	}
	if len(failure.Errors) == 0 || !strings.HasPrefix(failure.Errors[0].Code, "eval_") {
		return "see its log, and check its system.authz policy if it has one", true
	}
	first := failure.Errors[0]
	return fmt.Sprintf("%.40s at %.200s:%d; fix the policy", first.Code, first.Location.File, first.Location.Row), true
}
