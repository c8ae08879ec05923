package mongoaudit

import (
	"errors"
	"net"
	"net/url"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

// brief depends on the driver's wording, so this test gets its error from the real driver.
func TestAWriteToADeadServerNamesOnlyTheCause(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	sink, _ := newSink(t, "mongodb://"+listener.Addr().String()+"/?serverSelectionTimeoutMS=1000", "db")
	err = sink.Write(t.Context(), []audit.Event{event(1)})
	if err == nil || !strings.HasPrefix(err.Error(), "write to MongoDB: connection(") || strings.ContainsAny(err.Error(), "{}") {
		t.Errorf("got %v, want the connection's error alone", err)
	}
}

func TestARefusedReadGetsTheAdviceThatFits(t *testing.T) {
	db := testenv.Mongo(t)
	run := func(command bson.D) error {
		return (&reader{}).failure(db.Connect(t).RunCommand(t.Context(), command).Err())
	}
	uri, err := url.Parse(db.URI)
	must(t, err)
	uri.User = url.UserPassword("nobody", "not-a-password")
	_, badLogin := openReader(t.Context(), Config{URI: uri.String(), Database: db.Database})
	for want, err := range map[string]error{
		"refused the account": badLogin,
		"stood idle":          run(bson.D{{Key: "getMore", Value: int64(12345)}, {Key: "collection", Value: trail}}),
		"refused the search":  run(bson.D{{Key: "find", Value: trail}, {Key: "filter", Value: bson.M{"$unknown": 1}}}),
	} {
		if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ErrUnavailable) {
			t.Errorf("got %v, want a refusal that says %q", err, want)
		}
	}
}
