package umaauthz

import (
	"github.com/umaauthz/rbac/internal/check/cache"
	"github.com/umaauthz/rbac/internal/feed"
)

func (a *Authorizer) Drop(selected cache.Selection) { a.cache.Drop(selected) }

// Apply hands an update to the feed, as its source would.
func (a *Authorizer) Apply(u feed.Update) { a.realms.main.feed.apply(u) }

// SampleAll must be called before the first check.
func (a *Authorizer) SampleAll() { a.realms.main.feed.local.sampleOneIn = 1 }
