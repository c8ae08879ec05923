package realmcmd

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

const bigPairs = 500

// bigRealm has 100 resources of 5 scopes, under role, group, regex and aggregate policies.
// Its first users are the same whatever their number.
func bigRealm(users int) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	list := func(items ...any) string { raw, _ := json.Marshal(items); return string(raw) }
	some := func(prefix string, n int) string { return fmt.Sprint(prefix, random.IntN(n)) }
	var roles, groups, policies, resources, people []object
	for i := range 40 {
		role, group := fmt.Sprint("role", i), fmt.Sprint("team", i)
		roles = append(roles, object{"name": role})
		groups = append(groups, object{"name": group, "realmRoles": []string{some("role", 40)}})
		policies = append(policies,
			object{"name": role, "type": "role", "config": object{"roles": list(object{"id": role})}},
			object{"name": group, "type": "group", "config": object{"groups": list(object{"path": "/" + group})}})
	}
	policies = append(policies,
		object{"name": "staff", "type": "regex", "config": object{"targetClaim": "email", "pattern": `.*[0-8]@example\.com`}},
		object{"name": "senior", "type": "aggregate", "config": object{"applyPolicies": list("staff", "role0")}})
	scopes := []object{{"name": "s0"}, {"name": "s1"}, {"name": "s2"}, {"name": "s3"}, {"name": "s4"}}
	for i := range bigPairs / len(scopes) {
		name := fmt.Sprint("resource", i)
		resources = append(resources, object{"name": name, "scopes": scopes})
		for j, covered := range []string{list("s0", "s1", "s2"), list("s3", "s4")} {
			policies = append(policies, object{"name": fmt.Sprint(name, " ", j), "type": "scope", "decisionStrategy": "AFFIRMATIVE", "config": object{
				"resources": list(name), "scopes": covered, "applyPolicies": list(some("role", 40), some("team", 40), "senior"),
			}})
		}
	}
	for i := range users {
		name := fmt.Sprint("user", i)
		people = append(people, object{
			"username": name, "enabled": true, "email": name + "@example.com", "firstName": "A", "lastName": "B",
			"realmRoles": slices.Compact(slices.Sorted(slices.Values([]string{some("role", 40), some("role", 40), some("role", 40)}))), "groups": []string{some("/team", 20), fmt.Sprint("/team", 20+random.IntN(20))},
			"credentials": []object{{"type": "password", "value": "password"}},
		})
	}
	raw, _ := json.Marshal(object{
		"realm": "big", "enabled": true, "accessTokenLifespan": 3600, "passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)",
		"roles": object{"realm": roles}, "groups": groups, "users": people,
		"clients": []object{{
			"clientId": "api", "secret": "secret", "directAccessGrantsEnabled": true, "serviceAccountsEnabled": true, "authorizationServicesEnabled": true,
			"authorizationSettings": object{"policyEnforcementMode": "ENFORCING", "scopes": scopes, "resources": resources, "policies": policies},
		}},
	})
	return raw
}

func bigFile(b *testing.B, users int) string {
	return write(b, string(bigRealm(users)))
}

// timeGrants runs the whole command, as a process of its own.
func timeGrants(b *testing.B, program, file string, output ...string) (seconds, megabytes float64) {
	cmd := exec.Command(program, slices.Concat([]string{"realm", "grants", "--realm-file", file}, output)...)
	start := time.Now()
	if err := cmd.Run(); err != nil {
		b.Fatal(err)
	}
	seconds, megabytes = time.Since(start).Seconds(), float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024
	if megabytes > 500 {
		b.Errorf("grants took %.0f MB", megabytes)
	}
	return seconds, megabytes
}

// BenchmarkGrantsGrowth reports the time for 10,000 users over that for 1,000: 10 is linear.
func BenchmarkGrantsGrowth(b *testing.B) {
	program, small, large := testenv.Rbacctl(b), bigFile(b, 1_000), bigFile(b, 10_000)
	page := filepath.Join(b.TempDir(), "grants.html")
	for _, output := range [][]string{{"--json"}, {"--html", page}} {
		b.Run(output[0][2:], func(b *testing.B) {
			var growth, times, peaks []float64
			for b.Loop() {
				short, _ := timeGrants(b, program, small, output...)
				long, peak := timeGrants(b, program, large, output...)
				growth, times, peaks = append(growth, long/short), append(times, long), append(peaks, peak)
			}
			b.ReportMetric(ratio.Median(growth), "x-1000-users")
			b.ReportMetric(ratio.Median(times), "s/10000-users")
			b.ReportMetric(slices.Max(peaks), "peak-MB")
			if info, err := os.Stat(page); err == nil {
				b.ReportMetric(float64(info.Size())/1e6, "page-MB")
			}
		})
	}
}

// BenchmarkGrantsAgainstKeycloak reports how many times longer the server would take, from a sample
// of users: asked pair by pair, and asked once for all of a user's permissions. Logins are not counted.
func BenchmarkGrantsAgainstKeycloak(b *testing.B) {
	const users, sample, pairsEach = 10_000, 10, 20
	realm := testenv.Keycloak(b).ImportRealm(b, bigRealm(sample))
	program, file := testenv.Rbacctl(b), bigFile(b, users)
	var tokens []string
	for i := range sample {
		tokens = append(tokens, realm.Login(b, "api", "secret", fmt.Sprint("user", i), "password").Access)
	}
	perRequest := func(each int, form func(i int) url.Values) float64 {
		start := time.Now()
		for i := range sample * each {
			ask(b, realm, tokens[i%sample], form(i))
		}
		return time.Since(start).Seconds() / float64(sample*each)
	}
	onePair := func(i int) url.Values {
		return url.Values{"response_mode": {"decision"}, "permission": {fmt.Sprintf("resource%d#s%d", i/2%100, i%5)}}
	}
	allPairs := func(int) url.Values { return url.Values{"response_mode": {"permissions"}} }
	perRequest(pairsEach, onePair) // fills the server's caches
	perRequest(2, allPairs)
	var byPair, byUser []float64
	for b.Loop() {
		ours, _ := timeGrants(b, program, file, "--json")
		byPair = append(byPair, perRequest(pairsEach, onePair)*users*bigPairs/ours)
		byUser = append(byUser, perRequest(1, allPairs)*users/ours)
	}
	b.ReportMetric(ratio.Median(byPair), "x-faster-by-pair")
	b.ReportMetric(ratio.Median(byUser), "x-faster-by-user")
	if ratio.Median(byPair) < 100 {
		b.Error("grants takes over a hundredth of the server's time")
	}
}

func ask(b *testing.B, realm *testenv.Realm, token string, form url.Values) {
	form.Set("grant_type", "urn:ietf:params:oauth:grant-type:uma-ticket")
	form.Set("audience", "api")
	req, err := http.NewRequestWithContext(b.Context(), http.MethodPost, realm.Issuer()+"/protocol/openid-connect/token", strings.NewReader(form.Encode()))
	if err != nil {
		b.Fatal(err)
	}
	req.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/x-www-form-urlencoded"}}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		b.Fatal(err)
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil || resp.StatusCode != http.StatusOK && resp.StatusCode != http.StatusForbidden {
		b.Fatalf("Keycloak answered %s, %v", resp.Status, err)
	}
}
