package scratchdb

import (
	"bytes"
	"io"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/umaauthz/rbac/internal/base/settings"
)

func TestDiscardTakesADriversWrites(t *testing.T) {
	d, err := StartDiscard()
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	for _, concern := range []string{"?w=0", "?w=1"} {
		client, err := mongo.Connect(options.Client().ApplyURI(d.Settings()[settings.MongoURI] + concern))
		if err != nil {
			t.Fatal(err)
		}
		for range 2 {
			if _, err := client.Database("a").Collection("b").InsertMany(t.Context(), []bson.M{{"n": 1}, {"n": 2}}); err != nil {
				t.Errorf("%s: %v", concern, err)
			}
		}
		_ = client.Disconnect(t.Context())
	}
}

func FuzzAcknowledge(f *testing.F) {
	f.Add([]byte("\x14\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\xdd\x07\x00\x00\x00\x00\x00\x00"))
	f.Add([]byte("GET / HTTP/1.1\r\nHost: x\r\n\r\n"))
	f.Fuzz(func(t *testing.T, message []byte) {
		var reply bytes.Buffer
		conn := struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(message), &reply}
		if !acknowledge(conn, []byte("yes")) && reply.Len() > 0 {
			t.Errorf("a refused message got the reply %q", reply.Bytes())
		}
	})
}
