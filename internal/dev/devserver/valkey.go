package devserver

import (
	"context"
	"strconv"
)

const valkeyVersion = "9.1.0"

// ValkeyOptions secure a Valkey. The zero value gives an open one.
type ValkeyOptions struct {
	Password          string
	CertFile, KeyFile string // with these it speaks only TLS
}

// ValkeyProgram returns the path of valkey-server, which it installs if need be.
func ValkeyProgram(ctx context.Context) (string, error) {
	return condaProgram(ctx, "valkey-server", "valkey-server", valkeyVersion)
}

// StartValkey starts a Valkey that saves nothing, so a restart empties it. Its URL has no password.
func StartValkey(ctx context.Context, opts Options, v ValkeyOptions) (*Server, error) {
	program, err := ValkeyProgram(ctx)
	if err != nil {
		return nil, err
	}
	scheme, portFlag := "valkey", "--port"
	// By default it overwrites its arguments, by which a detached server is recognised.
	argv := []string{program, "--bind", "127.0.0.1", "--dir", opts.Dir, "--save", "", "--set-proc-title", "no", "--requirepass", v.Password}
	if v.CertFile != "" {
		scheme, portFlag = "valkeys", "--tls-port"
		argv = append(argv, "--port", "0", "--tls-cert-file", v.CertFile, "--tls-key-file", v.KeyFile, "--tls-auth-clients", "no")
	}
	return start(ctx, spec{
		name: "Valkey", scheme: scheme, ready: accepts,
		argv: func(port int) []string { return append(argv, portFlag, strconv.Itoa(port)) },
	}, opts)
}
