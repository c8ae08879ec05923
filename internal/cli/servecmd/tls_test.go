package servecmd

import (
	"crypto/tls"
	"io"
	"os"
	"strings"
	"testing"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func TestEveryListenerServesTLS(t *testing.T) {
	f, first, renewed := newFixture(t), testenv.NewCertificate(t), testenv.NewCertificate(t)
	s := f.start(t, append(first.Flags(), "--envoy-grpc-listen", ":0", "--envoy-http-listen", ":0")...)
	must(t, os.Rename(renewed.CertFile, first.CertFile))
	must(t, os.Rename(renewed.KeyFile, first.KeyFile))
	testenv.Eventually(t, "the renewal", func() bool { return strings.Count(s.log.String(), "loaded the TLS certificate") == 2 })

	ask := func(addr, path, headers string) reply {
		conn := tls.Client(dial(t, addr, ""), renewed.Client)
		_, _ = io.WriteString(conn, "GET "+path+" HTTP/1.1\r\nHost: a\r\n"+headers+"\r\n\r\n") // A refusal may come first.
		return read(t, conn, path)
	}
	ask(s.main, "/healthz", f.bob).want(t, 200, "ok")
	ask(s.main, "/metrics", f.bob).want(t, 200, `rbac_reload_failures_total{file="certificate"} 0`)
	ask(s.envoyHTTP, "/api/documents", f.bob).want(t, 200).wantHeader(t, "X-Auth-Subject", "bob-id")
	send(t, s.envoyHTTP, "GET /api/documents", f.bob).want(t, 400, "https://")

	conn, err := grpc.NewClient("passthrough:///"+s.envoyGRPC, grpc.WithTransportCredentials(credentials.NewTLS(renewed.Client)))
	must(t, err)
	defer conn.Close()
	answer, err := authv3.NewAuthorizationClient(conn).Check(t.Context(), envoyRequest(false, "GET /api/documents", f.bob))
	if must(t, err); answer.GetOkResponse() == nil {
		t.Errorf("got %v", answer)
	}
}

func TestABadPairStopsTheStart(t *testing.T) {
	one, other := testenv.NewCertificate(t), testenv.NewCertificate(t)
	command := clitest.Command{New: New, Env: newFixture(t).env}
	command.Run(t, "--tls-cert-file", one.CertFile).Want(t, app.Usage, "both")
	command.Run(t, "--tls-cert-file=", "--tls-key-file=").Want(t, app.Usage, "both")
	command.Run(t, "--tls-cert-file", one.CertFile, "--tls-key-file", other.KeyFile).Want(t, app.Usage, "does not match")
}
