package relaycmd

import (
	"bytes"
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/valkey-io/valkey-go"

	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/otlptest"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/umaauthz"
)

const serviceSecret = "caipe-platform-dev-secret"

func get(url string) string {
	reply, err := http.Get(url)
	if err != nil {
		return ""
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body)
	return string(body)
}

func TestAReplicaWithoutASecretFollowsKeycloakThroughTheRelay(t *testing.T) {
	realm, v := testenv.Keycloak(t).Personas(t), testenv.PrivateValkey(t, testenv.WithPassword)
	keyFile, public := keygen(t)
	port, err := devserver.FreePort()
	must(t, err)
	base := "http://127.0.0.1:" + strconv.Itoa(port)

	var log bytes.Buffer
	relay := exec.CommandContext(t.Context(), testenv.Rbacctl(t), "relay", "--signing-key-file", keyFile, "--listen", strconv.Itoa(port))
	// A short TTL brings a new copy of the rules soon, should a slow machine cause a doubt.
	relay.Stderr, relay.Env = &log, []string{"RBAC_SYNC_URL=" + v.URL, "RBAC_SERVICE_CLIENT_SECRET=" + serviceSecret, "RBAC_CACHE_TTL_SECONDS=20"}
	collector := otlptest.New(t)
	relay.Env = append(relay.Env, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.HTTP)
	for name, value := range realm.Env() {
		relay.Env = append(relay.Env, name+"="+value)
	}
	must(t, relay.Start())
	testenv.Eventually(t, "a live relay", func() bool { return strings.Contains(get(base+"/status"), `"state":"live"`) })

	authz, err := umaauthz.New(umaauthz.Config{
		KeycloakURL: realm.URL, Realm: realm.Name, ResourceServerID: realm.ResourceServerID,
		Sync: umaauthz.SyncLocal, SyncURL: v.URL, SyncPublicKeys: []string{public},
	})
	must(t, err)
	defer func() { must(t, authz.Close(context.Background())) }()
	session := realm.Session(t, testenv.Bob)
	testenv.Eventually(t, "a denial in process", func() bool {
		d := authz.Require(t.Context(), session.Access, "admin_ui", "view")
		return d.Source == umaauthz.SourceLocal && d.Reason == umaauthz.ReasonNoCapability
	})
	if d := authz.Require(t.Context(), session.Access, "rag", "query"); !d.Allowed {
		t.Fatalf("got %+v", d)
	}
	realm.Logout(t, session)
	testenv.Eventually(t, "a refusal by the events", func() bool {
		return strings.Contains(authz.Require(t.Context(), session.Access, "rag", "query").Detail, "by Keycloak's events")
	})

	if metrics := get(base + "/metrics"); !strings.Contains(metrics, `rbac_relay_state{state="live"}`) || get(base+"/healthz") != "ok\n" {
		t.Errorf("got the metrics %s", metrics)
	}
	must(t, relay.Process.Signal(syscall.SIGTERM))
	must(t, relay.Wait())
	for _, name := range []string{"authz.sync.events", "authz.sync.rules"} {
		if !slices.ContainsFunc(collector.Spans(), func(s otlptest.Span) bool { return s.Name == name }) {
			t.Errorf("no span is named %s", name)
		}
	}
	testenv.Eventually(t, "a replica that is down", func() bool { return authz.Status().Sync.State == "down" })

	said := log.String() + published(t, v, "umaauthz:"+realm.Name+":"+realm.ResourceServerID+":feed")
	for _, text := range []string{public, "the relay is live", "msg=stopped", "admin_ui"} {
		if !strings.Contains(said, text) {
			t.Errorf("neither the log nor the stream has %q", text)
		}
	}
	for _, secret := range []string{"-dev-secret", v.Password, session.Access[:40]} {
		if strings.Contains(said, secret) {
			t.Errorf("the log or the stream holds %q", secret)
		}
	}
}

// published returns the text of a stream's entries, with the rules decoded.
func published(t *testing.T, v *testenv.ValkeyProcess, stream string) string {
	client, err := valkey.NewClient(valkey.MustParseURL(v.URL))
	must(t, err)
	defer client.Close()
	entries, err := client.Do(t.Context(), client.B().Xrange().Key(stream).Start("-").End("+").Build()).AsXRange()
	must(t, err)
	var text strings.Builder
	for _, entry := range entries {
		text.WriteString(entry.FieldValues["signed"])
	}
	for _, data := range regexp.MustCompile(`"data":"(.*?)"`).FindAllStringSubmatch(text.String(), -1) {
		rules, err := base64.StdEncoding.DecodeString(data[1])
		must(t, err)
		text.Write(rules)
	}
	return text.String()
}
