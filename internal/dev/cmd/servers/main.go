// Command servers starts and stops the real servers for development and tests.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

const usage = `usage:
  servers up [valkey]     start Keycloak, MongoDB and perhaps Valkey in the background, and write .env
  servers down            end what "up" started, and delete its data
  servers install         install OPA, OpenFGA, Cerbos, Valkey, Helm and Node 22, which tests run for themselves
  servers run -- CMD...   run CMD with servers of its own`

// service is a server that "up" and "run" start.
type service struct {
	name     string
	testVar  string // gives tests its URL
	portVar  string // overrides upPort
	upPort   int
	start    func(context.Context, devserver.Options) (*devserver.Server, error)
	populate func(ctx context.Context, root, url string) error // for "up"; may be nil
}

func keycloak() service {
	return service{
		name: "Keycloak", testVar: devserver.EnvKeycloakURL, portVar: "UMAAUTHZ_KEYCLOAK_PORT", upPort: 8180,
		start: devserver.StartKeycloak, populate: importRealm,
	}
}

func mongo() service {
	return service{
		name: "MongoDB", testVar: devserver.EnvMongoURI, portVar: "UMAAUTHZ_MONGODB_PORT", upPort: 27117,
		start: func(ctx context.Context, opts devserver.Options) (*devserver.Server, error) {
			return devserver.StartMongo(ctx, opts)
		},
	}
}

func valkey() service {
	return service{
		name: "Valkey", portVar: "UMAAUTHZ_VALKEY_PORT", upPort: 6479,
		start: func(ctx context.Context, opts devserver.Options) (*devserver.Server, error) {
			return devserver.StartValkey(ctx, opts, devserver.ValkeyOptions{})
		},
	}
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := dispatch(ctx, os.Args[1:])
	stop()
	// An unwrapped ExitError comes from the command of "run", which has already printed its own
	// error.
	if exit, ok := err.(*exec.ExitError); ok { //nolint:errorlint // a wrapped one is a tool's failure
		os.Exit(max(1, exit.ExitCode()))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "servers:", err)
		os.Exit(2)
	}
}

func dispatch(ctx context.Context, args []string) error {
	switch {
	case len(args) == 1 && args[0] == "up":
		return inCheckout(ctx, checkout.up)
	case len(args) == 2 && args[0] == "up" && args[1] == "valkey":
		return inCheckout(ctx, checkout.upWithValkey)
	case len(args) == 1 && args[0] == "down":
		return inCheckout(ctx, checkout.down)
	case len(args) == 1 && args[0] == "install":
		return install(ctx)
	case len(args) > 2 && args[0] == "run" && args[1] == "--":
		return run(ctx, []service{keycloak(), mongo()}, args[2:], os.Stderr)
	}
	return errors.New(usage)
}

// install passes over a program from conda-forge or npm that cannot be had. The tests that need it then say so.
func install(ctx context.Context) error {
	var errs []error
	for _, program := range []func(context.Context) (string, error){devserver.ValkeyProgram, devserver.NodeProgram, devserver.CerbosProgram, devserver.HelmProgram} {
		_, err := program(ctx)
		if _, missing := errors.AsType[*devserver.MissingError](err); !missing {
			errs = append(errs, err)
		}
	}
	return errors.Join(append(errs, devserver.InstallEngines(ctx))...)
}
