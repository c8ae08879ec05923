package devserver

import "context"

// StartProgram starts an HTTP server that is already installed, with settings in the form NAME=VALUE.
// argv must make it listen on the address, which is 127.0.0.1:PORT.
func StartProgram(ctx context.Context, opts Options, name string, settings []string, argv func(address string) []string) (*Server, error) {
	return start(ctx, spec{
		name: name, scheme: "http", ready: accepts, env: settings,
		argv: func(port int) []string { return argv(loopback(port)) },
	}, opts)
}
