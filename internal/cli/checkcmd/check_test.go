package checkcmd_test

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/checkcmd"
	"github.com/umaauthz/rbac/internal/cli/clitest"
	"github.com/umaauthz/rbac/umaauthz/umaauthztest"
)

// asAlice is the command with the token of a user who holds admin_ui#view alone.
func asAlice(t *testing.T) (clitest.Command, *umaauthztest.Server) {
	t.Helper()
	server := umaauthztest.NewServer(t)
	server.Grant("alice", "admin_ui#view")
	server.Define("admin_ui#admin")
	return clitest.Command{New: checkcmd.New, Env: []string{
		"KEYCLOAK_URL=" + server.URL,
		"KEYCLOAK_RESOURCE_SERVER_ID=" + server.ResourceServerID,
		"RBAC_FALLBACK_CONFIG_PATH=" + os.DevNull,
		"RBAC_TOKEN=" + server.Token(umaauthztest.User{Name: "alice", Subject: "u1", Email: "alice@example.com"}),
	}}, server
}

func TestAllow(t *testing.T) {
	cmd, _ := asAlice(t)
	const want = "ALLOWED admin_ui#view\n  reason: OK (source: keycloak)\n  who:    alice@example.com (sub u1)\n"
	for _, args := range []string{"admin_ui#view", "admin_ui view", "--resource admin_ui --scope view"} {
		if got := cmd.Run(t, strings.Fields(args)...); got != (clitest.Result{Stdout: want}) {
			t.Errorf("check %s: %+v", args, got)
		}
	}
}

func TestRefusalsSayWhatToDo(t *testing.T) {
	cmd, server := asAlice(t)
	cmd.Run(t, "admin_ui#admin").Want(t, app.Failed, "DENIED admin_ui#admin", "DENY_NO_CAPABILITY", "which policy", "rbacctl realm explain")
	cmd.Run(t, "admin_ui#view", "--realm=nope").Want(t, app.NoAnswer, "KEYCLOAK_REALM", "next:", "rbacctl doctor")
	cmd.Run(t, "admin_ui#view", "--token=wrapped\ntoken").Want(t, app.Failed, "runs over several lines")
	cmd.Run(t, "admin_ui#view", "--audience=other").Want(t, app.Failed, "next:   use a token that was issued for this service").WantNo(t, "fresh")
	cmd.Run(t, "admin_ui#view", "--audience=other", "--token=junk").Want(t, app.Failed, "fresh")

	exchanged := server.Token(umaauthztest.User{Name: "ann", Claims: map[string]any{"jti": "ntrtte:1"}})
	server.Logout(exchanged)
	cmd.Run(t, "admin_ui#view", "--token", exchanged).Want(t, app.Failed, "next:   change the token exchange").WantNo(t, "fresh access")

	token := server.Token(umaauthztest.User{Name: "eve", Email: "eve\x1b[2J\n@example.com"})
	server.Logout(token)
	cmd.Run(t, "admin_ui#view", "--token", token).
		Want(t, app.Failed, "DENY_INVALID_TOKEN", `unverified, the token says eve\x1b[2J\n@`, "rbacctl token").
		WantNo(t, "\x1b", "eyJ")
}

func TestJSONHasExactlyFourFields(t *testing.T) {
	cmd, _ := asAlice(t)
	var got map[string]any
	if err := json.Unmarshal([]byte(cmd.Run(t, "admin_ui#view", "--json").Want(t, app.OK).Stdout), &got); err != nil {
		t.Fatal(err)
	}
	if len(got) != 4 || got["allowed"] != true || got["reason"] != "OK" || got["source"] != "keycloak" || got["detail"] == nil {
		t.Errorf("got %v", got)
	}
}

func TestBadNameIsAnAuditedDenial(t *testing.T) {
	cmd, server := asAlice(t)
	for _, args := range [][]string{{"admin_ui#"}, {"#view"}, {"a#b#c"}, {"a#b", "view"}, {"", ""}, {"--resource=--help", "--scope="}} {
		got := cmd.Run(t, append(args, "--audit-stdout-enabled")...).Want(t, app.Failed, "DENY_RESOURCE_UNKNOWN")
		if strings.Count(got.Stderr, "AUDIT {") != 1 || strings.Contains(got.Stdout, "AUDIT") {
			t.Errorf("%q: want one event, on stderr: %+v", args, got)
		}
	}
	if n := len(server.Requests()); n > 0 {
		t.Errorf("Keycloak was asked %d times", n)
	}
}

func TestUsage(t *testing.T) {
	cmd, _ := asAlice(t)
	for args, want := range map[string]string{
		"":         "give one pair",
		"a b c":    "give one pair",
		"admin_ui": "scope is missing",
		"a#b --provider-resources keycloak=a --provider-resources keycloak=b": "--provider-resources is given twice",
		"a --provider opa --provider keycloak":                                "only the last --provider counts",
		"a##none":                                                             "use --no-scope",
		"--no-scope":                                                          "only the names of resources",
		"--no-scope a#b":                                                      "only the names of resources",
		"--no-scope --resource a --scope b":                                   "only the names of resources",
		"--resource a":                                                        "give both --resource and --scope",
		"a#b --resource a --scope b":                                          "give both --resource and --scope",
		"--resource a --scope b --scope c":                                    "--scope is given twice",
		"a#b --token x --token-file -":                                        "not both",
		"a#b --token-file -":                                                  "--token-file holds no token",
		"a#b --token=":                                                        "--token holds no token",
		"a#b --token-file missing":                                            "--token-file: the file cannot be opened: no such file",
		"eyJhbGciOiJub25lIn0.eyJhIjoxfQ. a#b":                                 "argument 1 looks like a token",
	} {
		cmd.Run(t, strings.Fields(args)...).Want(t, app.Usage, want)
	}
	cmd.Env = append(cmd.Env, "RBAC_TOKEN=")
	cmd.Run(t, "a#b").Want(t, app.Usage, "no token: use --token-file")
}

func TestHugeTokenIsDenied(t *testing.T) {
	cmd, _ := asAlice(t)
	cmd.Stdin = strings.Repeat("x", 1<<20)
	cmd.Run(t, "admin_ui#view", "--token-file=-").Want(t, app.Failed, "DENY_INVALID_TOKEN (source: local)").WantNo(t, "xxxx")
}

func TestEventIsWrittenBeforeExit(t *testing.T) {
	cmd, _ := asAlice(t)
	trail := filepath.Join(t.TempDir(), "audit.jsonl")
	cmd.Run(t, "admin_ui#view", "--audit-file", trail, "--route", "/admin", "--request-id", "r7").Want(t, app.OK)
	line, err := os.ReadFile(trail)
	if err != nil {
		t.Fatal(err)
	}
	type event struct{ UserID, Route, RequestID string }
	var got event
	if err := json.Unmarshal(line, &got); err != nil || got != (event{"u1", "/admin", "r7"}) {
		t.Errorf("the trail holds %s (%v)", line, err)
	}
}

func TestDeadMongoDBIsOneShortWarning(t *testing.T) {
	cmd, _ := asAlice(t)
	silent, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = silent.Close() }()
	uri := "mongodb://app:hunter2@" + silent.Addr().String()
	got := cmd.Run(t, "admin_ui#view", "--mongodb-uri", uri).Want(t, app.OK, "ALLOWED").Stderr
	if want := "rbacctl: warning: audit events spooled for a later run (events: 1; error: write to MongoDB: no answer in time)\n"; got != want {
		t.Errorf("stderr is %q, want %q", got, want)
	}
	cmd.Run(t, "admin_ui#view", "--mongodb-uri", uri, "--state-dir", os.DevNull).
		Want(t, app.OK, "ALLOWED", "warning: the audit trail is incomplete").WantNo(t, "hunter2")
}

func TestEmptyScopeIsShownAsTyped(t *testing.T) {
	cmd, _ := asAlice(t)
	cmd.Run(t, "rag#").Want(t, app.Failed, "DENIED rag#\n")
	cmd.Run(t, "rag#", "admin_ui#view").Want(t, app.Failed, "DENIED rag#  ")
}

func TestSaysThatAttributesWereNotSent(t *testing.T) {
	cmd, _ := asAlice(t)
	const note = "attributes were not sent to Keycloak"
	cmd.Run(t, "admin_ui#view", "--attr", "owner_id=u2").Want(t, app.OK, note)
	if got := cmd.Run(t, "admin_ui#view", "admin_ui#admin", "--attr", "owner_id=u2", "--json"); strings.Count(got.Stderr, note) != 1 || !json.Valid([]byte(got.Stdout)) {
		t.Errorf("got %+v", got)
	}
	cmd.Run(t, "admin_ui#view").Want(t, app.OK).WantNo(t, note)
}

func TestCheckFollowsEventsAsAServiceDoes(t *testing.T) {
	cmd, server := asAlice(t)
	cfg := server.Config()
	cmd.Env = append(cmd.Env, "RBAC_SYNC=Local", "RBAC_SERVICE_CLIENT_ID="+cfg.ServiceClientID, "RBAC_SERVICE_CLIENT_SECRET="+cfg.ServiceClientSecret)
	cmd.Run(t, "admin_ui#view", "--cache-ttl-seconds=0").Want(t, app.OK, "source: keycloak").WantNo(t, "rbacctl:")
	cmd.Run(t, "admin_ui#view", "--service-client-secret=hunter2").Want(t, app.OK, "the feed of RBAC_SYNC is forbidden").WantNo(t, "hunter2")
	cmd.Run(t, "admin_ui#view", "--service-client-secret=").Want(t, app.Usage, "RBAC_SERVICE_CLIENT_SECRET is not set")

	token := server.Token(umaauthztest.User{Name: "alice", Roles: []string{"admin"}})
	server.RemoveRole("alice", "admin")
	cmd.Run(t, "admin_ui#view", "--token", token).Want(t, app.Failed, "DENY_INVALID_TOKEN", "by Keycloak's events")
	cmd.Run(t, "admin_ui#view", "--token", token, "--sync=off").Want(t, app.OK)
}
