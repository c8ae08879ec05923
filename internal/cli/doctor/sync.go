package doctor

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/feed/events"
	"github.com/umaauthz/rbac/internal/keycloak/login"
	"github.com/umaauthz/rbac/internal/realm/admin"
	"github.com/umaauthz/rbac/umaauthz"
)

// examineSync checks what RBAC_SYNC needs. found is the finding about the realm.
func examineSync(ctx context.Context, s *setup, found Finding) []Finding {
	switch {
	case s.Sync == "" && len(s.SyncPublicKeys) > 0:
		return []Finding{checkSyncStream.warn("a relay's keys are set, but its stream is not read").fix("set %s to events or local", settings.Sync)}
	case s.Sync != umaauthz.SyncEvents && s.Sync != umaauthz.SyncLocal:
		return nil
	case s.SyncURL != "":
		return examineStream(ctx, s, found)
	}
	p := poll(ctx, s, found)
	roles := p.judgeRoles()
	findings := append([]Finding{p.login, roles}, p.judgeEvents(roles)...)
	if s.Sync == umaauthz.SyncLocal {
		findings = append(findings, p.judgeRules(roles))
	}
	return findings
}

// A polling holds what Keycloak shows the service account.
type polling struct {
	setup    *setup
	clientID string
	login    Finding

	config              events.Config
	configErr, rulesErr error
}

func poll(ctx context.Context, s *setup, found Finding) *polling {
	p := &polling{setup: s, clientID: s.account().ClientID}
	var skipped bool
	if p.login, skipped = checkSyncLogin.after(s.syncSettings(), found); skipped {
		return p
	}
	api := events.NewAPI(s.client, s.account())
	_, err := api.Token(ctx)
	if p.login = p.judgeLogin(err); err != nil {
		return p
	}
	p.config, p.configErr = api.Config(ctx)
	if s.Sync == umaauthz.SyncLocal {
		p.rulesErr = copyRules(ctx, s, api)
	}
	return p
}

// syncSettings fails if a setting that the feed reads was refused.
func (s *setup) syncSettings() Finding {
	if s.firstBad(settings.Sync, settings.SyncURL, settings.SyncLookback, settings.CacheTTL, settings.ResourceServerID,
		settings.ServiceClientID, settings.ServiceClientSecret, settings.ServiceSecretFile,
		settings.KeycloakURL, settings.Realm, settings.KeycloakHost, settings.CAFile) != "" {
		return Finding{Check: string(checkSettings), Status: Fail}
	}
	return Finding{Check: string(checkSettings), Status: Pass}
}

// copyRules does what a process in local mode does, within the same time.
func copyRules(ctx context.Context, s *setup, api *events.API) error {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(s.CacheTTL, settings.DefaultCacheTTL))
	defer cancel()
	rules, err := feed.Local.Read(ctx, s.keycloakOptions(), api.Token, s.ResourceServerID)
	if err != nil {
		if ctx.Err() != nil {
			return errors.New("reading the rules takes longer than the cache's TTL, so no copy is ever fresh; raise " + settings.CacheTTL)
		}
		return err
	}
	_, err = feed.Local.Compile(rules)
	return err
}

func (p *polling) judgeLogin(err error) Finding {
	refusal, refused := errors.AsType[*login.RefusedError](err)
	switch {
	case err == nil:
		return checkSyncLogin.pass("the service account of client %.100q logs in", p.clientID)
	case !refused:
		return checkSyncLogin.failWith(err, "read Keycloak's log, and try again")
	case refusal.Cause == login.BadClient:
		return checkSyncLogin.fail("client %.100q is unknown or disabled, or its secret is wrong (%s)", p.clientID, refusal.Answer).
			fix("check %s, and copy %s from the client's Credentials tab", settings.ServiceClientID, settings.ServiceClientSecret)
	}
	return checkSyncLogin.fail("client %.100q has no service account that can log in (%s)", p.clientID, refusal.Answer).
		fix(`in the client's settings, turn on "Client authentication" and "Service account roles"; or name another client in %s`, settings.ServiceClientID)
}

// judgeRoles goes by what Keycloak refused, since a token need not list its roles.
func (p *polling) judgeRoles() Finding {
	if skipped, ok := checkSyncRoles.after(p.login); ok {
		return skipped
	}
	var missing []string
	if errors.Is(p.configErr, events.ErrForbidden) {
		missing = append(missing, "view-events")
	} else if p.configErr != nil {
		return checkSyncRoles.failWith(p.configErr, "read Keycloak's log, and try again")
	}
	if lacks, ok := errors.AsType[*admin.RoleError](p.rulesErr); ok {
		missing = append(missing, lacks.Missing...)
	}
	if len(missing) > 0 {
		return checkSyncRoles.fail("the service account of client %.100q lacks %s", p.clientID, strings.Join(missing, ", ")).
			fix(`on the client's "Service account roles" tab, assign that from the client realm-management; if "Full scope allowed" is off, add it to the client's scope too`)
	}
	return checkSyncRoles.pass("Keycloak refuses the service account nothing that %s=%s reads", settings.Sync, p.setup.Sync)
}

func (p *polling) judgeRules(roles Finding) Finding {
	if skipped, ok := checkSyncRules.after(roles); ok {
		return skipped
	}
	if p.rulesErr != nil {
		return checkSyncRules.failWith(p.rulesErr, "correct that, or set "+settings.Sync+"=events")
	}
	return checkSyncRules.pass("the rules of client %.100q can be copied and evaluated", p.setup.ResourceServerID)
}
