package devserver

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// nginxMain keeps nginx to one process, which writes only to its own folder.
const nginxMain = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
%s
}
`

// StartNginx starts the nginx on PATH. The site is the content of its http block, and must listen
// on opts.Port.
func StartNginx(ctx context.Context, opts Options, site string) (*Server, error) {
	nginx, err := exec.LookPath("nginx")
	if err != nil {
		return nil, &MissingError{"nginx", "put it on PATH; Debian's nginx-light installs it in /usr/sbin"}
	}
	config := filepath.Join(opts.Dir, "nginx.conf")
	if err := os.WriteFile(config, fmt.Appendf(nil, nginxMain, site), 0o600); err != nil {
		return nil, err
	}
	return start(ctx, spec{
		name: "nginx", scheme: "http", ready: accepts,
		argv: func(int) []string { return []string{nginx, "-p", opts.Dir, "-c", config, "-e", "stderr"} },
	}, opts)
}
