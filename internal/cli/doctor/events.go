package doctor

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/umaauthz/rbac/internal/feed/events"
)

const (
	userEventsPage  = "under Realm settings, Events, User events settings"
	adminEventsPage = "under Realm settings, Events, Admin events settings"
	// eventPerAllow is among Keycloak's default types.
	eventPerAllow = "PERMISSION_TOKEN"
)

// judgeEvents checks the realm's settings for events. They can be read even if a role for the rules is missing.
func (p *polling) judgeEvents(roles Finding) (findings []Finding) {
	if p.login.Status == Pass && p.configErr == nil {
		return slices.Concat(p.judgeStores(), judgeTypes(p.config), []Finding{judgeDetails(p.config)})
	}
	for _, c := range []check{checkSyncStores, checkSyncTypes, checkSyncDetails} {
		skipped, _ := c.after(roles)
		findings = append(findings, skipped)
	}
	return findings
}

func (p *polling) judgeStores() (findings []Finding) {
	stores := p.config
	stores.EnabledEventTypes = events.RequiredTypes // The types have a check of their own.
	for _, fault := range stores.Faults() {
		cause, change, _ := strings.Cut(fault, ": ")
		findings = append(findings, checkSyncStores.fail("%s", cause).fix("%s", change))
	}
	kept, lookback := time.Duration(stores.EventsExpiration)*time.Second, cmp.Or(p.setup.SyncLookback, events.DefaultLookback)
	if kept > 0 && kept < lookback {
		findings = append(findings, checkSyncStores.warn("user events expire after %.0f seconds, so a process that starts later than that misses a revocation", kept.Seconds()).
			fix(`%s, set "Expiration" to at least %.0f seconds`, userEventsPage, lookback.Seconds()))
	}
	if findings == nil {
		return []Finding{checkSyncStores.pass("the realm stores user events and admin events")}
	}
	return findings
}

func judgeTypes(config events.Config) (findings []Finding) {
	if missing := config.Missing(events.RequiredTypes); len(missing) > 0 {
		findings = append(findings, checkSyncTypes.fail("the realm does not store every revocation").
			fix("%s, add the types %s", userEventsPage, strings.Join(missing, ", ")))
	}
	if missing := config.Missing(events.UsefulTypes); len(missing) > 0 {
		findings = append(findings, checkSyncTypes.warn("a session that expires, or that a reused code or refresh token ends, can go unseen").
			fix("%s, add the types %s", userEventsPage, strings.Join(missing, ", ")))
	}
	if slices.Contains(config.EnabledEventTypes, eventPerAllow) {
		findings = append(findings, checkSyncTypes.warn("the saved types include %s, as Keycloak's default types do, so it stores a row for every allow", eventPerAllow).
			fix("%s, remove the type %s", userEventsPage, eventPerAllow))
	}
	if findings == nil {
		return []Finding{checkSyncTypes.pass("the saved types cover every revocation, and store no row for an allow")}
	}
	return findings
}

func judgeDetails(config events.Config) Finding {
	if config.AdminEventsDetailsEnabled {
		return checkSyncDetails.pass("admin events say what was changed")
	}
	return checkSyncDetails.warn("admin events do not say what was changed, so disabling a user looks like any edit, and removing one role like removing all").
		fix(`%s, turn on "Include representation"`, adminEventsPage)
}
