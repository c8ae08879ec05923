package gateway

import (
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func TestHeaderLinesAreChargedThroughTLS(t *testing.T) {
	files, log := testenv.NewCertificate(t), slog.New(slog.DiscardHandler)
	certificate, err := serving.LoadCertificate(files.CertFile, files.KeyFile, log)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	const lines = 1000
	go func() {
		if client, err := tls.Dial("tcp", listener.Addr().String(), files.Client); err == nil {
			_, _ = io.WriteString(client, strings.Repeat("a:\n", lines))
			_ = client.Close()
		}
	}()
	memory := &budget{log: log}
	accepted, err := (&Gateway{TLS: certificate}).charged(listener, memory, serving.HTTP).Accept()
	if err != nil || memory.used != httpConnCost+tlsCost {
		t.Fatalf("before the handshake, %d bytes are charged: %v", memory.used, err)
	}
	if _, _ = io.Copy(io.Discard, accepted); memory.used < httpConnCost+tlsCost+lines*headerCost {
		t.Errorf("after the lines, %d bytes are charged", memory.used)
	}
	if _ = accepted.Close(); memory.used != 0 {
		t.Errorf("after the close, %d bytes are charged", memory.used)
	}
}
