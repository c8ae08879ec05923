package devserver

import (
	"context"
	"errors"
	"os/exec"
	"path"
	"path/filepath"
)

// The policy engines are Go programs, so the go command builds them and checks their checksums.
const (
	opaPackage     = "github.com/open-policy-agent/opa"
	opaVersion     = "v1.22.4"
	openFGAPackage = "github.com/openfga/openfga/cmd/openfga"
	openFGAVersion = "v1.23.0"
)

// InstallEngines builds OPA and OpenFGA unless they are on PATH or in the cache. That can take
// minutes, which a test with a time limit should not have to wait.
func InstallEngines(ctx context.Context) error {
	_, opaErr := goProgram(ctx, opaPackage, opaVersion)
	_, openFGAErr := goProgram(ctx, openFGAPackage, openFGAVersion)
	return errors.Join(opaErr, openFGAErr)
}

// StartOPA starts OPA with further arguments of "opa run": flags, and the absolute names of
// policy and data files.
func StartOPA(ctx context.Context, opts Options, args ...string) (*Server, error) {
	opa, err := goProgram(ctx, opaPackage, opaVersion)
	if err != nil {
		return nil, err
	}
	return start(ctx, spec{
		name: "OPA", scheme: "http", ready: accepts,
		argv: func(port int) []string {
			return append([]string{
				opa, "run", "--server", "--addr=" + loopback(port), "--skip-version-check",
				"--log-level=error", "--history=" + filepath.Join(opts.Dir, "history"),
			}, args...)
		},
	}, opts)
}

// StartOpenFGA starts OpenFGA with further flags of "openfga run". Its stores are in memory, so
// a restart loses them.
func StartOpenFGA(ctx context.Context, opts Options, flags ...string) (*Server, error) {
	openfga, err := goProgram(ctx, openFGAPackage, openFGAVersion)
	if err != nil {
		return nil, err
	}
	// Not port 0: the HTTP side dials this address where the folder's name is too long for a socket.
	grpcPort, err := FreePort()
	if err != nil {
		return nil, err
	}
	return start(ctx, spec{
		name: "OpenFGA", scheme: "http", ready: serves("/healthz"),
		env: []string{"TMPDIR=" + opts.Dir}, // a killed server leaves its Unix socket behind
		argv: func(port int) []string {
			return append([]string{
				openfga, "run", "--http-addr=" + loopback(port), "--grpc-addr=" + loopback(grpcPort), "--datastore-engine=memory",
				"--playground-enabled=false", "--metrics-enabled=false", "--profiler-enabled=false",
				"--trace-enabled=false", "--log-level=warn",
			}, flags...)
		},
	}, opts)
}

// goProgram returns the program on PATH, or else installs it from its package.
func goProgram(ctx context.Context, pkg, version string) (string, error) {
	program := path.Base(pkg)
	if found, err := exec.LookPath(program); err == nil {
		return found, nil
	}
	dir, err := install(ctx, program+"-"+version, func(dir string) error {
		announce(program+" "+version, dir)
		return runTool(ctx, dir, "env", "GOBIN="+dir, "go", "install", pkg+"@"+version)
	})
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, program), nil
}
