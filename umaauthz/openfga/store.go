package openfga

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
)

const (
	// storeLifetime is how long a store's id is used before its name is looked up again. A deleted
	// store goes on answering checks, so only a new look-up shows that it was replaced.
	storeLifetime = 10 * time.Second
	maxStorePages = 100
)

type namedStore struct {
	id    string
	found time.Time
}

// callStore is like call, for a path within the configured store.
func (b *Backend) callStore(ctx context.Context, path string, body, reply any) error {
	id, err := b.storeID(ctx)
	if err != nil {
		return err
	}
	err = b.call(ctx, "/stores/"+id+path, body, reply)
	var refused *refusal
	if b.cfg.StoreID != "" || !errors.As(err, &refused) || !refused.noModel() {
		return err
	}
	// The server may have lost the store, and got a new one of that name.
	newID, lookupErr := b.lookUp(ctx)
	switch {
	case lookupErr != nil:
		return lookupErr
	case newID == id:
		return err
	}
	return b.call(ctx, "/stores/"+newID+path, body, reply)
}

func (b *Backend) storeID(ctx context.Context) (string, error) {
	if b.cfg.StoreID != "" {
		return b.cfg.StoreID, nil
	}
	known := b.named.Load()
	if known == nil {
		return b.lookUp(ctx)
	}
	// One caller renews an old id, and the others go on with it meanwhile.
	if time.Since(known.found) > storeLifetime && b.named.CompareAndSwap(known, &namedStore{known.id, time.Now()}) {
		return b.lookUp(ctx)
	}
	return known.id, nil
}

func (b *Backend) lookUp(ctx context.Context) (string, error) {
	ids, err := b.storesNamed(ctx)
	switch {
	case err != nil:
	case len(ids) == 0:
		err = fmt.Errorf("OpenFGA has no store named %q; create it, or check %s", b.cfg.StoreName, settings.OpenFGAStoreName)
	case len(ids) > 1:
		err = fmt.Errorf("OpenFGA has %d stores named %q, among them %s and %s; set %s", len(ids), b.cfg.StoreName, ids[0], ids[1], settings.OpenFGAStoreID)
	default:
		b.named.Store(&namedStore{ids[0], time.Now()})
		return ids[0], nil
	}
	b.named.Store(nil)
	return "", err
}

func (b *Backend) storesNamed(ctx context.Context) (ids []string, err error) {
	query := url.Values{"name": {b.cfg.StoreName}, "page_size": {"100"}}
	for range maxStorePages {
		var page struct {
			Stores []struct{ ID, Name string }
			Next   string `json:"continuation_token"`
		}
		if err := b.call(ctx, "/stores?"+query.Encode(), nil, &page); err != nil {
			return nil, fmt.Errorf("looking up %s: %w", settings.OpenFGAStoreName, err)
		}
		for _, store := range page.Stores {
			if store.Name == b.cfg.StoreName && isID(store.ID) { // An older server ignores the filter.
				ids = append(ids, store.ID)
			}
		}
		if page.Next == "" {
			return ids, nil
		}
		query.Set("continuation_token", page.Next)
	}
	return nil, fmt.Errorf("OpenFGA has more than %d pages of stores; set %s", maxStorePages, settings.OpenFGAStoreID)
}
