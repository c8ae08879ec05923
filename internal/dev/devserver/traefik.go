package devserver

import (
	"context"
	"net/http"
	"os"
	"path/filepath"
)

const traefikVersion = "3.7.1"

// StartTraefik starts Traefik with a dynamic configuration in YAML, which must route "/".
func StartTraefik(ctx context.Context, opts Options, dynamic string) (*Server, error) {
	traefik, err := condaProgram(ctx, "traefik", "traefik", traefikVersion)
	if err != nil {
		return nil, err
	}
	config := filepath.Join(opts.Dir, "dynamic.yaml")
	if err := os.WriteFile(config, []byte(dynamic), 0o600); err != nil {
		return nil, err
	}
	return start(ctx, spec{
		name: "Traefik", scheme: "http", ready: hasRoutes,
		argv: func(port int) []string {
			return []string{
				traefik, "--entrypoints.web.address=" + loopback(port), "--providers.file.filename=" + config,
				"--global.checknewversion=false", "--global.sendanonymoususage=false",
			}
		},
	}, opts)
}

// hasRoutes is a readiness check. Traefik starts to listen shortly before it has read its
// configuration.
func hasRoutes(ctx context.Context, addr string) bool {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+"/", nil)
	if err != nil {
		return false
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return false
	}
	defer resp.Body.Close()
	return resp.StatusCode != http.StatusNotFound
}
