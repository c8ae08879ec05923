// Package events polls the events that Keycloak stores, and turns each into the changes that it may
// have caused. An event that it does not understand puts everything in doubt.
package events

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/umaauthz/rbac/internal/base/httpx"
	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/feed"
	"github.com/umaauthz/rbac/internal/keycloak"
	"github.com/umaauthz/rbac/internal/keycloak/login"
)

const (
	pollEvery   = 250 * time.Millisecond
	configEvery = 5 * time.Second // and at once after an event about the realm
	pageSize    = 2000
	// smallPageSize is used after a reply could not be read, in case a page of huge admin events was too large.
	smallPageSize = 50

	// DefaultLookback is the least that is read back at the start, unless a setting says otherwise.
	DefaultLookback = time.Hour
)

// Options configure a Poller.
type Options struct {
	Keycloak       keycloak.Options // its Timeout must be set
	Account        login.Account
	ResourceServer string
	// Lookback is how far back the first poll reads. Zero means DefaultLookback, or the lifespan of the
	// account's own token if that is longer.
	Lookback time.Duration
	// RulesTTL, if set, makes the Poller deliver the rules too, anew within each RulesTTL. It needs feed.Local.
	RulesTTL time.Duration
}

// A Poller is the feed.Source that asks Keycloak. It can be run once.
type Poller struct {
	// Trace, if set before Run, starts a span for each poll and each reading of the rules.
	Trace func(ctx context.Context, name string) (_ context.Context, end func(error))

	opts  Options
	api   *API
	rules *copier // nil without RulesTTL

	from       time.Time // how far back the first poll read
	cursor     cursor
	config     Config
	configRead time.Time
	pageSize   int
	state      feed.State
}

// New checks the options, and sends nothing.
func New(opts Options) (*Poller, error) {
	client, err := keycloak.New(opts.Keycloak)
	if err = errors.Join(err, opts.Account.Validate()); err != nil {
		return nil, err
	}
	p := &Poller{opts: opts, api: NewAPI(client, opts.Account), pageSize: pageSize, state: feed.Starting}
	if opts.RulesTTL > 0 {
		p.rules = newCopier(opts.RulesTTL, func(ctx context.Context) (rules []byte, err error) {
			ctx, end := p.trace(ctx, "authz.sync.rules")
			defer func() { end(err) }()
			return feed.Local.Read(ctx, opts.Keycloak, p.api.tokens.Token, opts.ResourceServer)
		})
	}
	return p, nil
}

// Run implements feed.Source. It delivers nothing while a request hangs.
func (p *Poller) Run(ctx context.Context, deliver func(feed.Update)) {
	defer p.api.client.Close()
	var copying sync.WaitGroup
	defer copying.Wait()
	if p.rules != nil {
		copying.Go(func() { p.rules.run(ctx) })
	}
	send := func(u feed.Update) {
		u.Sent, u.Skew = time.Now(), time.Duration(p.api.skew.Load())
		deliver(u)
		p.rules.notice(u.Changes)
	}
	for tick := time.NewTicker(pollEvery); ; {
		u := p.round(ctx, send)
		if ctx.Err() != nil {
			return
		}
		send(u)
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

// round polls once. Its Update says how far the events have been read, or why they have not.
func (p *Poller) round(ctx context.Context, send func(feed.Update)) (u feed.Update) {
	start, was := time.Now(), p.state
	traced, end := p.trace(ctx, "authz.sync.events")
	err := p.poll(traced, start, send)
	end(err)
	switch faults := p.config.Faults(); {
	case errors.Is(err, httpx.ErrOutage), errors.Is(err, context.DeadlineExceeded):
		u.Fault = fault(feed.Down, err.Error())
	case errors.Is(err, ErrForbidden):
		u.Fault = fault(feed.Forbidden, fmt.Sprintf("the service account of %q lacks the role view-events of the client realm-management", p.opts.Account.ClientID))
	case err != nil:
		u.Fault, p.pageSize = fault(feed.Forbidden, err.Error()), smallPageSize
	case len(faults) > 0:
		u.Fault = fault(feed.Off, strings.Join(faults, "; "))
	default:
		u.From, u.Through, p.pageSize = p.from, start, pageSize
		u.Rules, u.RulesError = p.rules.take(start)
	}
	if p.state = feed.Live; u.Fault != nil {
		p.state = u.Fault.State
	}
	// The change that locked our account out may have revoked others too, and we cannot read its event.
	// Events are also lost for as long as the realm does not store them.
	if was == feed.Live && p.state == feed.Forbidden || was == feed.Off && p.state != feed.Off {
		u.Changes = []feed.Change{{Kind: feed.Doubt, At: p.api.stamp(time.Now())}}
	}
	return u
}

func (p *Poller) trace(ctx context.Context, name string) (_ context.Context, end func(error)) {
	if p.Trace == nil {
		return ctx, func(error) {}
	}
	return p.Trace(ctx, name)
}

func fault(state feed.State, detail string) *feed.Fault {
	return &feed.Fault{State: state, Detail: safeDetail(detail)}
}

// safeDetail makes an error's text fit for an Update, which is logged and published.
func safeDetail(text string) string { return safetext.Excerpt(text, 600) }

func (p *Poller) poll(ctx context.Context, start time.Time, send func(feed.Update)) (err error) {
	defer func() {
		if recover() != nil { // The caller's own http.RoundTripper runs here.
			err = httpx.Outage("the HTTP client panicked")
		}
	}()
	if err := p.readConfig(ctx); err != nil {
		return err
	}
	from := p.cursor.next(start)
	if p.cursor.settled.IsZero() {
		from = start.Add(-cmp.Or(p.opts.Lookback, max(DefaultLookback, time.Duration(p.api.lifespan.Load()))))
		if p.from = from; p.config.EventsExpiration > 0 {
			p.from = start.Add(-min(start.Sub(from), time.Duration(p.config.EventsExpiration)*time.Second))
		}
	}
	admin := translator{p.opts.ResourceServer, newDirectory(p.api.Get)}
	err = p.read(ctx, "/admin-events", url.Values{}, from, send, func(e *event) []feed.Change {
		if e.ResourceType == "REALM" {
			p.configRead = time.Time{}
		}
		return admin.ofAdmin(ctx, e)
	})
	if err == nil {
		err = p.readConfig(ctx)
	}
	if err == nil {
		err = p.read(ctx, "/events", p.config.filter(), from, send, ofUser)
	}
	if err == nil {
		p.cursor.done(span{start, time.Now()})
		p.cursor.forget(p.api.stamp)
	}
	return err
}

// readConfig reads the settings if that is due. Only they tell a realm that stores no events from a quiet one.
func (p *Poller) readConfig(ctx context.Context) error {
	if time.Since(p.configRead) < configEvery {
		return nil
	}
	config, err := p.api.Config(ctx)
	if err == nil {
		p.config, p.configRead = config, time.Now()
	}
	return err
}

// read sends the changes of one store's new events, page by page. Pages go by time, since events of
// one millisecond have no fixed order.
func (p *Poller) read(ctx context.Context, path string, query url.Values, from time.Time, send func(feed.Update), translate func(*event) []feed.Change) error {
	query.Set("direction", "asc")
	query.Set("max", strconv.Itoa(p.pageSize))
	for first := p.api.stamp(from); ; {
		query.Set("dateFrom", strconv.FormatInt(first, 10))
		var page []event
		if err := p.api.Get(ctx, path+"?"+query.Encode(), &page); err != nil {
			return err
		}
		if !slices.IsSortedFunc(page, func(a, b event) int { return cmp.Compare(a.Time, b.Time) }) {
			return errors.New("Keycloak lists the newest events first, although asked not to; it is too old for this")
		}
		var changes []feed.Change
		for i := range page {
			if p.cursor.isNew(&page[i]) {
				changes = append(changes, translate(&page[i])...)
			}
		}
		full := len(page) >= p.pageSize
		if full && page[len(page)-1].Time > first {
			first = page[len(page)-1].Time
		} else if full { // One millisecond fills the page, so its other events cannot be reached.
			changes = append(changes, feed.Change{Kind: feed.Doubt, At: first}, feed.Revocation(feed.Forgotten, "", "", first))
			first++
		}
		if len(changes) > 0 {
			send(feed.Update{Changes: changes})
		}
		if !full {
			return nil
		}
	}
}
