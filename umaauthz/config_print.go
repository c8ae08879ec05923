package umaauthz

import (
	"fmt"
	"log/slog"
)

// redactedConfig has none of Config's methods, so printing it does not recurse.
type redactedConfig Config

// Format prints the Config without the fields that may hold a password: ServiceClientSecret, SyncURL
// and MongoURI.
func (c Config) Format(f fmt.State, verb rune) {
	for _, secret := range []*string{&c.ServiceClientSecret, &c.SyncURL, &c.MongoURI} {
		if *secret != "" {
			*secret = "[redacted]"
		}
	}
	_, _ = fmt.Fprintf(f, fmt.FormatString(f, verb), redactedConfig(c))
}

// LogValue keeps those fields out of a structured log too.
func (c Config) LogValue() slog.Value { return slog.StringValue(fmt.Sprintf("%+v", c)) }
