package servecmd

import (
	"io"
	"net"
	"strings"
	"testing"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const unfinished = "GET /auth/nginx HTTP/1.1\r\nHost: x\r\nX-Big: "

func envoyClient(t testing.TB, s *server) authv3.AuthorizationClient {
	conn, err := grpc.NewClient("passthrough:///"+s.envoyGRPC, grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return authv3.NewAuthorizationClient(conn)
}

func TestFloodsLeaveRoomForOthers(t *testing.T) {
	f := newFixture(t)
	for name, flood := range map[string]struct {
		count int
		text  string
		grpc  bool
	}{
		"long headers": {100, unfinished + strings.Repeat("x", 120<<10), false},
		"many headers": {20, unfinished + strings.Repeat("\r\na:", 10_000), false},
		"slow bodies":  {1100, "POST /v1/check HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\nX: " + strings.Repeat("x", 16<<10) + "\r\n\r\n", false},
		"silent gRPC":  {600, "", true},
	} {
		t.Run(name, func(t *testing.T) {
			s := f.start(t, "--envoy-grpc-listen", ":0")
			for range flood.count {
				conn, err := net.Dial("tcp", map[bool]string{false: s.main, true: s.envoyGRPC}[flood.grpc])
				must(t, err)
				defer conn.Close()
				_, _ = io.WriteString(conn, flood.text) // It may be refused already.
			}
			testenv.Eventually(t, "a warning", func() bool { return strings.Contains(s.log.String(), "used up their memory") })
			send(t, s.main, "GET /healthz").want(t, 200)
			s.nginx(t, "GET /api/documents", f.bob).want(t, 200)
			resp, err := envoyClient(t, s).Check(t.Context(), envoyRequest(false, "GET /api/documents", f.bob))
			if err != nil || resp.GetOkResponse() == nil {
				t.Errorf("over gRPC: %v, %v", resp, err)
			}
		})
	}
}

// Together these requests are larger than the whole budget.
func TestAnsweredRequestsGiveTheirMemoryBack(t *testing.T) {
	s := newFixture(t).start(t, "--envoy-grpc-listen", ":0")
	client, big := envoyClient(t, s), strings.Repeat("x", 120<<10)
	conn := dial(t, s.main, "")
	defer conn.Close()
	for range 250 {
		resp, err := client.Check(t.Context(), envoyRequest(false, "GET /public/x", "X-Big: "+big))
		if err != nil || resp.GetOkResponse() == nil {
			t.Fatal(resp, err)
		}
		_, err = io.WriteString(conn, "GET /healthz HTTP/1.1\r\nHost: x\r\nX-Big: "+big+"\r\n\r\n")
		must(t, err)
		read(t, unclosed{conn}, "a large request").want(t, 200)
	}
	tooMany := envoyRequest(true, "GET /public/x", strings.Fields(strings.Repeat("a ", 80_000))...)
	if resp, err := client.Check(t.Context(), tooMany); err != nil || codes.Code(resp.GetStatus().GetCode()) != codes.Unavailable {
		t.Errorf("a message with too many headers: %v, %v", resp, err)
	}
}

type unclosed struct{ net.Conn }

func (unclosed) Close() error { return nil }
