package protection

import "context"

type changedKey struct{}

// WatchChange returns a context for one call of package objects, which sets *changed if it changes
// anything. The call's error cannot tell, because a repeat succeeds too.
func WatchChange(ctx context.Context, changed *bool) context.Context {
	return context.WithValue(ctx, changedKey{}, changed)
}

// NoteChange tells the caller of WatchChange, if there is one, that an object has changed.
func NoteChange(ctx context.Context) {
	if changed, watched := ctx.Value(changedKey{}).(*bool); watched {
		*changed = true
	}
}
