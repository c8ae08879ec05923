package umaauthz

import "github.com/umaauthz/rbac/internal/check/cache"

func (a *Authorizer) Drop(selected cache.Selection) { a.cache.Drop(selected) }
