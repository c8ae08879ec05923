package testenv

import (
	"context"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// OPA starts an OPA for this test, with policy and data files. An argument that starts with "-"
// is a flag of "opa run", in the form --name=value.
func OPA(t testing.TB, files ...string) *Process {
	t.Helper()
	var args []string
	for _, arg := range files {
		if !strings.HasPrefix(arg, "-") {
			full, err := filepath.Abs(arg) // the server runs in a folder of its own
			must(t, err)
			arg = full
		}
		args = append(args, arg)
	}
	return Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		return devserver.StartOPA(ctx, o, args...)
	})
}

// OpenFGA starts an OpenFGA for this test, with any further flags of "openfga run". It has no
// store, and none again after a restart.
func OpenFGA(t testing.TB, flags ...string) *Process {
	t.Helper()
	return Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		return devserver.StartOpenFGA(ctx, o, flags...)
	})
}

// Cerbos starts a Cerbos for this test, with the policies in a folder. Each setting is a NAME=VALUE
// for its configuration.
func Cerbos(t testing.TB, policies string, settings ...string) *Process {
	t.Helper()
	full, err := filepath.Abs(policies)
	must(t, err)
	return Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		return devserver.StartCerbos(ctx, o, full, settings...)
	})
}

// OpenFGAKey returns the flags with which OpenFGA demands this preshared key.
func OpenFGAKey(key string) []string {
	return []string{"--authn-method=preshared", "--authn-preshared-keys=" + key}
}
