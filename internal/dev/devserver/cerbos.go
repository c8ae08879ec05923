package devserver

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

// Cerbos's makers publish it on npm, with one package for each platform. Only the one whose checksum we
// know is installed. "go install" cannot build it, because its go.mod has a replace directive.
const (
	cerbosVersion = "0.55.0"
	cerbosBuild   = "cerbos-linux-x64"
	cerbosSHA256  = "dab3152a1530bec16b945473e9aea9af493fee123c477c4196a990fad58656d1" // of the package's archive
)

// CerbosProgram returns the cerbos on PATH, or else installs it.
func CerbosProgram(ctx context.Context) (string, error) {
	if found, err := exec.LookPath("cerbos"); err == nil {
		return found, nil
	}
	dir, err := install(ctx, "cerbos-"+cerbosVersion, func(dir string) error {
		if runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
			return &MissingError{"cerbos", `put version ` + cerbosVersion + ` or later on PATH, as "npm install --global cerbos" does; it is installed for you only on linux/amd64`}
		}
		if _, err := exec.LookPath("npm"); err != nil {
			return &MissingError{"cerbos", "put it on PATH, or install npm, which then fetches it"}
		}
		announce("Cerbos "+cerbosVersion, dir)
		if err := runTool(ctx, dir, "npm", "pack", "--ignore-scripts", "@cerbos/"+cerbosBuild+"@"+cerbosVersion); err != nil {
			return err
		}
		archive := filepath.Join(dir, "cerbos-"+cerbosBuild+"-"+cerbosVersion+".tgz")
		if err := verifySHA256(archive, cerbosSHA256); err != nil {
			return err
		}
		if err := runTool(ctx, dir, "tar", "-xzf", archive); err != nil {
			return err
		}
		return os.Remove(archive)
	})
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, "package", cerbosBuild), nil
}

// StartCerbos starts Cerbos with the policies in a folder, whose name is absolute. Each setting is a
// NAME=VALUE for its configuration.
func StartCerbos(ctx context.Context, opts Options, policies string, settings ...string) (*Server, error) {
	cerbos, err := CerbosProgram(ctx)
	if err != nil {
		return nil, err
	}
	grpcPort, err := FreePort()
	if err != nil {
		return nil, err
	}
	return start(ctx, spec{
		name: "Cerbos", scheme: "http", ready: serves("/_cerbos/health"),
		env: []string{"CERBOS_NO_TELEMETRY=1"},
		argv: func(port int) []string {
			argv := []string{
				cerbos, "server", "--log-level=warn", "--set=telemetry.disabled=true", "--set=telemetry.stateDir=" + opts.Dir,
				"--set=server.httpListenAddr=" + loopback(port), "--set=server.grpcListenAddr=" + loopback(grpcPort),
				"--set=storage.driver=disk", "--set=storage.disk.directory=" + policies, "--set=storage.disk.watchForChanges=false",
			}
			for _, setting := range settings {
				argv = append(argv, "--set="+setting)
			}
			return argv
		},
	}, opts)
}
