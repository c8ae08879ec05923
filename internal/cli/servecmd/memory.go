package servecmd

import (
	"os"
	"runtime/debug"

	"github.com/umaauthz/rbac/internal/guard/gateway"
	"github.com/umaauthz/rbac/umaauthz"
)

const (
	// memoryLimit leaves room within 256 MiB for the program's own code, which Go does not count.
	memoryLimit = 176 << 20

	// bytesForSync holds the most revocations that a feed remembers.
	bytesForSync = 56 << 20

	bytesPerRoute      = 4 << 10 // for two tables during a reload, and the parsed file
	bytesPerCacheEntry = 4 << 10 // an allow, and the claims of its token
)

// limitMemory makes Go collect garbage sooner as the process nears its limit. By default the heap may
// grow to twice what is in use. A limit that is too low would waste CPU, so it rises with the route
// table, with a feed, and with a cache size that was set. GOMEMLIMIT takes precedence.
func limitMemory(cfg umaauthz.Config, routes *gateway.RouteFile) (restore func()) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	limit := memoryLimit + int64(max(0, cfg.CacheMaxSize))*bytesPerCacheEntry
	if cfg.Sync == umaauthz.SyncEvents || cfg.Sync == umaauthz.SyncLocal {
		limit += bytesForSync
	}
	if routes != nil {
		limit += int64(routes.Table().Len()) * bytesPerRoute
	}
	before := debug.SetMemoryLimit(limit)
	return func() { debug.SetMemoryLimit(before) }
}
