package umaauthz

import (
	"context"
	"time"
)

// An Observer sees every decision, as metrics need to.
type Observer interface {
	// Observe is called concurrently and on the caller's path, so it must be quick.
	Observe(ctx context.Context, o Observation)
}

// An Observation is one decision and what it cost.
type Observation struct {
	Resource, Scope string // a refused name is "_invalid", and NoScope is "_none"
	Service         string
	Decision        Decision
	Cache           CacheResult
	BackendTime     time.Duration // how long the check waited for the backend; zero if it was not asked
}

// A CacheResult says what part the cache had in a check.
type CacheResult int

// The cache results.
const (
	CacheUnused CacheResult = iota // the cache is off, or the check ended before it
	CacheHit
	CacheMiss
)
