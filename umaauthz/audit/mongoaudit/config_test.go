package mongoaudit

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/umaauthz/rbac/umaauthz/audit"
)

func TestNewChecksWithoutTheNetwork(t *testing.T) {
	var lookups atomic.Int32
	net.DefaultResolver.PreferGo = true
	net.DefaultResolver.Dial = func(context.Context, string, string) (net.Conn, error) {
		lookups.Add(1)
		return nil, errors.New("no DNS in this test")
	}
	defer func() { net.DefaultResolver.PreferGo, net.DefaultResolver.Dial = false, nil }()
	for config, want := range map[Config]string{
		{URI: " mongodb://u:hunter2@a.invalid,b.invalid/db?replicaSet=rs\n"}:                "",
		{URI: "mongodb+srv://u:hunter2@db.example.invalid/?srvMaxHosts=2&retryWrites=true"}: "",
		{URI: "mongodb+srv://u:hunter2@db.example.invalid/?w=1&srvServiceName=x"}:           "",
		{URI: "mongodb+srv://u:hunter2@db.example.invalid:1"}:                               "no port",
		{URI: ""}:                                        "must start with",
		{URI: "http://u:hunter2@db.invalid"}:             "must start with",
		{URI: "mongodb://u:hunter2"}:                     "HOST:27017",
		{URI: "mongodb://u:hunter2@db.invalid:99999"}:    "HOST:27017",
		{URI: "mongodb://u:hunter2%zz@db.invalid"}:       "percent-encode",
		{URI: "mongodb://u:a@hunter2@db.invalid"}:        "percent-encode",
		{URI: "mongodb://u:a/hunter2@db.invalid"}:        "percent-encode",
		{URI: "mongodb://db.invalid", Database: "a.b"}:   "database name",
		{URI: "mongodb://db.invalid", Collection: "a$b"}: "collection name",
	} {
		_, err := New(config)
		if got := fmt.Sprint(err); (err == nil) != (want == "") || !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%q: got %v, want %q", config.URI, err, want)
		}
	}
	if lookups.Load() != 0 {
		t.Error("New asked DNS")
	}
	sink, _ := newSink(t, "mongodb+srv://u:hunter2@db.example.invalid", "")
	got := fmt.Sprint(sink.Write(t.Context(), []audit.Event{event(0)}))
	if lookups.Load() == 0 || !strings.Contains(got, "SRV") || strings.Contains(got, "hunter2") {
		t.Errorf("after %d look-ups, Write said: %s", lookups.Load(), got)
	}
}

func TestPartOfAPasswordIsNeverAHost(t *testing.T) {
	for _, scheme := range []string{plainScheme, srvScheme} {
		for _, password := range []string{
			"hun@ter/two", "hun@ter/", "hun@ter:1/two", "hun@ter?two", "hun@ter/?two", "hun@ter/x?two=", "hun@ter/#two", "hun@ter/?appName=two",
			"hun@ter/?srvServiceName=two", "hun@ter/?w=1&two", "hun@ter", "hun/ter", "hun:ter", "hun?ter/two", "hun#ter@two", "@hun/ter",
		} {
			_, err := New(Config{URI: scheme + "app:" + password + "@db.invalid/caipe"})
			if !errors.Is(err, errUnescaped) {
				t.Errorf("%s with %s: %v", scheme, password, err)
			}
		}
		for _, rest := range []string{
			"app:hun%40ter%2Ftwo@db.invalid/caipe", "app:hun?ter#two@db.invalid", "app:hunter@db.invalid/?appName=me@example.com&w=1",
			"app:hunter@db.invalid/?appName=@cosmos@", "app:hunter@db.invalid/?appName=@shop/api", "app:hunter@db.invalid/?appName=me@host:80",
		} {
			sink, err := New(Config{URI: scheme + rest})
			if err != nil || !strings.HasPrefix(sink.Destination(), scheme+"db.invalid/") {
				t.Errorf("%s%s: %v", scheme, rest, err)
			}
		}
	}
	if got := secretsOf("mongodb://app:hunter2@db.invalid/?appName=me@example.com").hide(errors.New("hunter2")); got.Error() != "[redacted]" {
		t.Error(got)
	}
}

func FuzzURIErrorsHideThePassword(f *testing.F) {
	for _, s := range []string{"", "@", "/", "?a=", "%", `"`, ":", ","} {
		f.Add(s, s)
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		if _, err := New(Config{URI: "mongodb://u:" + before + "hunter2" + after + "@db.invalid"}); strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Error(err)
		}
	})
}

func TestHide(t *testing.T) {
	s := secretsOf("mongodb://u:p%40ss@db.invalid/?tlsCertificateKeyFilePassword=k3y&authMechanismProperties=AWS_SESSION_TOKEN:t0k")
	err := s.hide(fmt.Errorf("p%%40ss p@ss k3y t0k: %w", context.Canceled))
	if err.Error() != "[redacted] [redacted] [redacted] [redacted]: context canceled" || !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestSortOut(t *testing.T) {
	batch := []audit.Event{{ID: audit.ID{1}}, {ID: audit.ID{2}}}
	failures := func(codes ...int) mongo.BulkWriteException {
		var bulk mongo.BulkWriteException
		for i, code := range codes {
			bulk.WriteErrors = append(bulk.WriteErrors, mongo.BulkWriteError{WriteError: mongo.WriteError{Index: i, Code: code}})
		}
		return bulk
	}
	const notPrimary = 10107
	for name, tc := range map[string]struct {
		err     error
		refused []audit.ID
		fails   bool
	}{
		"repeat":               {failures(codeDuplicateKey), nil, false},
		"repeat and refusal":   {failures(codeDuplicateKey, codeValidationFailure), []audit.ID{{2}}, true},
		"refusal and failover": {failures(codeValidationFailure, notPrimary), nil, true},
		"write concern":        {mongo.BulkWriteException{WriteConcernError: &mongo.WriteConcernError{Code: 64}}, nil, true},
	} {
		if refused, err := sortOut(batch, tc.err); !slices.Equal(refused, tc.refused) || (err != nil) != tc.fails {
			t.Errorf("%s: %v, %v", name, refused, err)
		}
	}
}
