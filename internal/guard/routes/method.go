package routes

import (
	"net/http"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/matrix"
)

// realMethods are those of IANA's registry, and then those that caches, UPnP and Icecast use.
var realMethods = strings.Fields(`GET HEAD POST PUT PATCH DELETE OPTIONS CONNECT TRACE QUERY
	ACL BASELINE-CONTROL BIND CHECKIN CHECKOUT COPY LABEL LINK LOCK MERGE MKACTIVITY MKCALENDAR MKCOL
	MKREDIRECTREF MKWORKSPACE MOVE ORDERPATCH PRI PROPFIND PROPPATCH REBIND REPORT SEARCH UNBIND UNCHECKOUT
	UNLINK UNLOCK UPDATE UPDATEREDIRECTREF VERSION-CONTROL
	BAN PURGE M-SEARCH NOTIFY SUBSCRIBE UNSUBSCRIBE SOURCE`)

// usualFor has the real methods that are also everyday words for what a common method does.
var usualFor = map[string]string{"UPDATE": "PUT or PATCH", "MERGE": "PATCH", "SEARCH": "GET or POST"}

// meantBy returns the methods of which an unknown one is plainly a mistyping. It returns nil if the
// author could have meant any. A wrong letter alone settles nothing: READ is one letter from HEAD, but
// probably stands for GET.
func meantBy(written string) []string {
	var meant []string
	plain := false
	for _, method := range append(slices.Clip(realMethods), strings.ToUpper(matrix.MethodRPC)) {
		a, b := trimCommon(written, method)
		slipped := len(a)+len(b) == 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
		if slipped || len(a) == 1 && len(b) == 1 {
			meant, plain = append(meant, method), plain || slipped
		}
	}
	if !plain {
		return nil
	}
	return meant
}

// trimCommon removes what both texts start and end with.
func trimCommon(a, b string) (restOfA, restOfB string) {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return a, b
}

// mayMean reports whether the author of a row with an unknown method may have meant this one.
func (e *entry) mayMean(method string) bool {
	return e.meant == nil || slices.ContainsFunc(e.meant, func(meant string) bool { return covers(meant, method) })
}

// A leaf holds the entries whose paths match the same requests.
type leaf struct {
	byMethod map[string][]*entry // under "" are those for any method
	unsure   []*entry            // one for each unknown method
}

// naming returns the entries that name a method, or that cover it as GET covers HEAD.
func (l *leaf) naming(method string) []*entry {
	if peers := l.byMethod[method]; peers != nil || method != http.MethodHead {
		return peers
	}
	return l.byMethod[http.MethodGet]
}

// doubt returns an entry whose unknown method may stand for this one, and which demands more than
// the given rule.
func (l *leaf) doubt(method string, given rule) *entry {
	for _, e := range l.unsure {
		// A row that names the method settles it, unless this one plainly mistypes it, and so ties.
		if l.byMethod[method] != nil && !slices.Contains(e.meant, method) {
			continue
		}
		// HEAD follows a row for GET, unless the unknown method looks like HEAD.
		if e.mayMean(method) && !given.satisfies(e.rule) && (e.meant != nil || l.naming(method) == nil) {
			return e
		}
	}
	return nil
}

// IsKnownMethod reports whether a row can name this method without being taken for a slip.
func IsKnownMethod(method string) bool { return slices.Contains(realMethods, method) }
