package mongoaudit

import (
	"fmt"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

// Destination names the sink's hosts, database and collection, for [audit.SpoolOptions]. It holds
// no account or option, so it stays the same when a password changes.
func (s *Sink) Destination() string {
	scheme := plainScheme
	rest, srv := strings.CutPrefix(s.config.URI, srvScheme)
	if srv {
		scheme, rest = srvScheme, srvOption().ReplaceAllString(rest, "")
	}
	// With the plain scheme, the driver makes no DNS look-up.
	hosts := options.Client().ApplyURI(plainScheme + strings.TrimPrefix(rest, plainScheme)).Hosts
	for i, host := range hosts {
		if !strings.Contains(host, "/") { // not a socket's path
			hosts[i] = strings.TrimSuffix(strings.ToLower(host), ":27017")
		}
	}
	slices.Sort(hosts)
	return fmt.Sprintf("%s%s/%s.%s", scheme, strings.Join(hosts, ","), s.config.Database, s.config.Collection)
}
