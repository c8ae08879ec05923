// Package doctor finds what is wrong with a set-up, without admin rights and without changing it.
// A check that stands on a failed one is skipped, so that one cause gives one failure.
package doctor

import (
	"context"
	"slices"
	"sync"
)

// Input is what is examined.
type Input struct {
	Getenv    func(name string) string
	Variables []string // the names of all variables that are set, to find misspelt ones
	Token     string   // optional
	TokenErr  error    // why a token that was given could not be read
	MCPRules  string   // the path of an MCP server's rules; optional
}

// Run makes every check, and returns the findings in a fixed order. Servers are asked at the same
// time, and none is asked again after it failed to answer.
func Run(ctx context.Context, in Input) []Finding {
	s := readSetup(in)
	defer s.close()
	t, m := readToken(in), readMCPRules(s, in.MCPRules)
	var remote, engines, files, mongo []Finding
	together(
		func() {
			remote = examineRemote(ctx, s, t)
			remote = slices.Concat(remote, examineAud(s, t, m), examineMCP(ctx, s, t, m, remote))
		},
		func() { engines = examineEngines(ctx, s) },
		func() { files = examineFiles(s) },
		func() { mongo = examineMongo(ctx, s) },
	)
	return slices.Concat(s.findings, examineSafety(s), engines, remote, files, mongo)
}

// An opinion is what the deciding engine says about a token. It is all that the checks of the realm
// and the token need to know about that engine.
type opinion struct {
	accepted bool
	holds    holding
}

type holding int

const (
	holdsUnknown holding = iota
	holdsNothing
	holdsSomething
)

// examineRemote makes the checks that stand on the realm.
func examineRemote(ctx context.Context, s *setup, t token) []Finding {
	r := visitRealm(ctx, s)
	var decisions, changes []Finding
	together(
		func() { decisions = examineKeycloak(ctx, s, r, t) },
		func() { changes = append(examinePush(ctx, s, r.found), examineSync(ctx, s, r.found)...) },
	)
	return append(decisions, changes...)
}

func examineKeycloak(ctx context.Context, s *setup, r *realm, t token) []Finding {
	if !s.asksKeycloak() {
		return examineIssuer(ctx, s, r, t)
	}
	authz := askAuthorization(ctx, s, r, t)
	said := authz.opinion()

	clock := r.judgeClock(t, said)
	issuer := t.judgeIssuer(s, r)
	expiry := t.judgeExpiry(clock)
	signature := t.judgeSignature(ctx, s, r, issuer, expiry)
	roles := t.judgeRoles(issuer, signature, said)

	audience := authz.judgeAudience()
	accepted := authz.judgeAcceptance(ctx, audience, issuer, expiry, signature)
	return []Finding{
		r.url, r.found, r.issuer, r.keys, clock, audience,
		t.kind, issuer, expiry, signature, accepted, roles, authz.judgePermissions(accepted, audience, roles),
		authz.judgeSharing(ctx, audience),
	}
}

func together(jobs ...func()) {
	var group sync.WaitGroup
	for _, job := range jobs {
		group.Go(job)
	}
	group.Wait()
}
