package paritycmd

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/parity"
	"github.com/umaauthz/rbac/internal/cli/parity/wire"
	"github.com/umaauthz/rbac/internal/guard/matrix"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/umaauthz"
)

// A target is a Keycloak, and what to ask it.
type target struct {
	standIn   bool
	realm     parity.Realm
	scenarios []parity.Scenario
	close     func()
}

func openTarget(a *app.App, cmd *cobra.Command, opts *options) (*target, error) {
	standIn := opts.standIn || strings.TrimSpace(a.Getenv(settings.KeycloakURL)) == ""
	switch {
	case opts.cases != "" && opts.matrix != "":
		return nil, app.UsageError(cmd, "give --cases or --matrix, not both")
	case standIn && (opts.personas.Given() || opts.matrix != ""):
		return nil, app.UsageError(cmd, "--matrix and personas need your own Keycloak: set %s, and leave out --stand-in", settings.KeycloakURL)
	case standIn:
		return openStandIn(opts)
	case opts.cases == "" && opts.matrix == "":
		return nil, app.UsageError(cmd, "%s is set, so give --cases or --matrix; or add --stand-in for the built-in cases", settings.KeycloakURL)
	}
	return openKeycloak(cmd.Context(), a, opts)
}

func openStandIn(opts *options) (*target, error) {
	server, err := parity.StartStandIn()
	if err != nil {
		return nil, err
	}
	t := &target{standIn: true, realm: server.Realm, close: server.Close}
	if opts.cases == "" {
		t.scenarios, err = parity.BuiltInCases()
	} else {
		t.scenarios, err = parity.LoadCases(opts.cases, server.Personas)
	}
	if err != nil {
		t.close()
		return nil, err
	}
	return t, nil
}

func openKeycloak(ctx context.Context, a *app.App, opts *options) (*target, error) {
	// The contract is about Keycloak, whatever engine the user's services are on.
	cfg, err := umaauthz.ConfigFromLookup(a.GetenvFor(app.Keycloak))
	if err != nil {
		return nil, err
	}
	address, err := httpx.ParseURL(cfg.KeycloakURL)
	if err != nil {
		return nil, fmt.Errorf("%s %w", settings.KeycloakURL, err)
	}
	client, err := httpx.NewClient(nil, cfg.CAFile)
	if err != nil {
		return nil, err
	}
	people, err := opts.personas.Load(a)
	if err != nil {
		return nil, err
	}
	t := &target{
		close: func() { people.Close(); client.CloseIdleConnections() },
		realm: parity.Realm{
			Upstream: wire.Upstream{URL: address, Host: cfg.KeycloakHost, Transport: client.Transport},
			Token:    people.Token,
			// These describe the realm. The user's other settings would change what a scenario tests.
			Settings: map[string]string{settings.Realm: cmp.Or(cfg.Realm, keycloak.DefaultRealm), settings.ResourceServerID: cfg.ResourceServerID},
		},
	}
	for name, value := range map[string]string{settings.NameRules: string(cfg.NameRules), settings.Issuer: cfg.Issuer} {
		if value != "" {
			t.realm.Settings[name] = value
		}
	}
	if opts.matrix != "" {
		t.scenarios, err = fromMatrix(a, opts.matrix)
	} else {
		t.scenarios, err = parity.LoadCases(opts.cases, people.Names())
	}
	if err == nil {
		err = people.Need(ctx, parity.Personas(t.scenarios)...)
	}
	if err != nil {
		t.close()
		return nil, err
	}
	return t, nil
}

// fromMatrix makes cases from an access matrix. It asks each persona each of its pairs twice, to
// exercise the cache. It includes pending rows, because helpers can agree on a pair even if its route
// is not guarded yet. It ignores what a row expects; "matrix run" checks that.
func fromMatrix(a *app.App, path string) ([]parity.Scenario, error) {
	m, err := matrix.Load(path)
	if err != nil {
		return nil, err
	}
	scenario := parity.Scenario{Name: "matrix"}
	asked := map[string]bool{}
	unfilled := 0
	for _, row := range m.Rows {
		if row.Scope == umaauthz.NoScope {
			a.Log.Warn("a row with no_scope is not compared, because the other helpers cannot ask it", "row", row.ID)
			continue
		}
		if _, missing := (matrix.Params{}).Resource(&row); missing != "" {
			unfilled++
			continue
		}
		for _, e := range row.Expectations {
			c := parity.Grid(scenario.Name, []string{e.Persona}, []string{row.Resource + "#" + row.Scope}).Cases[0]
			if e.SkipReason == "" && !asked[c.ID] {
				again := c
				again.ID += "/again"
				asked[c.ID], scenario.Cases = true, append(scenario.Cases, c, again)
			}
		}
	}
	if unfilled > 0 {
		a.Log.Warn("rows whose resource has a {placeholder} are not compared; list such pairs in a cases file", "rows", unfilled)
	}
	if n := len(scenario.Cases); n == 0 || n > parity.MaxCases {
		return nil, fmt.Errorf("%s gives %d cases, and parity needs from 1 to %d", path, n, parity.MaxCases)
	}
	return []parity.Scenario{scenario}, nil
}
