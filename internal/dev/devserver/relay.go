package devserver

import "context"

// StartRelay starts "rbacctl relay" from a built program, with settings in the form NAME=VALUE. Its URL
// serves /status and /metrics.
func StartRelay(ctx context.Context, opts Options, rbacctl, keyFile string, settings []string) (*Server, error) {
	return start(ctx, spec{
		name: "the relay", scheme: "http", ready: serves("/healthz"), env: settings,
		argv: func(port int) []string {
			return []string{rbacctl, "relay", "--signing-key-file", keyFile, "--listen", loopback(port)}
		},
	}, opts)
}
