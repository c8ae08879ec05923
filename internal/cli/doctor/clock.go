package doctor

import (
	"net/http"
	"time"
)

// maxSkew is a tenth of the default life of Keycloak's tokens.
const maxSkew = 30 * time.Second

// judgeClock compares this machine's clock with the token's times and the Date header. Keycloak
// itself sends no Date header, but a proxy in front of it does.
func (r *realm) judgeClock(t token, said opinion) Finding {
	if skipped, ok := checkClock.after(r.found); ok {
		return skipped
	}
	const synchronize = "synchronize the clocks of this machine and of Keycloak's (NTP)"
	now := time.Now()
	issued, dated := t.claims.Time("iat")
	dated = dated && said.accepted // A token shows Keycloak's time only if Keycloak accepts it.
	if dated && issued.Sub(now) > maxSkew {
		return checkClock.fail("this machine is at least %s behind Keycloak: the token was issued in the future", span(issued, now)).fix(synchronize)
	}
	if expires, ok := t.claims.Time("exp"); ok && said.accepted && now.Sub(expires) > maxSkew {
		return checkClock.fail("this machine is at least %s ahead of Keycloak, which accepts a token that has expired here", span(now, expires)).fix(synchronize)
	}
	if theirs, err := http.ParseTime(r.discovery.Date); err == nil {
		switch ours := r.discovery.received; {
		case ours.Sub(theirs) > maxSkew:
			return checkClock.fail("this machine is %s ahead of the server's Date header", span(ours, theirs)).fix(synchronize)
		case theirs.Sub(ours) > maxSkew:
			return checkClock.fail("this machine is %s behind the server's Date header", span(theirs, ours)).fix(synchronize)
		}
		return checkClock.pass("within %s of the server's Date header", maxSkew)
	}
	if dated && now.Sub(issued) <= maxSkew {
		return checkClock.pass("within %s of the time at which the token was issued", maxSkew)
	}
	return checkClock.skip("the server sends no Date header; a good token that is less than %s old would show the server's time", maxSkew)
}

func span(later, earlier time.Time) time.Duration { return later.Sub(earlier).Round(time.Second) }
