package realmcmd

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/ratio"
	"github.com/umaauthz/rbac/internal/dev/testenv"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/grants"
)

const (
	scaleUsers, scaleResources = 100_000, 5_000
	scaleRoles, scaleTeams     = 200, 500
	// scaleJob makes BenchmarkScale do one job and end, so that the job's memory can be measured.
	scaleJob = "UMAAUTHZ_TEST_SCALE_JOB"
)

type object = map[string]any

func jsonText(value any) string { raw, _ := json.Marshal(value); return string(raw) }

// scaleSettings has three scopes on each resource, under role, group, user, regex and aggregate
// policies. If edited, one resource in 50 goes to another role and team, and a shared policy changes.
func scaleSettings(edited bool) object {
	random := rand.New(rand.NewPCG(1, 2))
	list := func(items ...any) string { return jsonText(items) }
	policy := func(name, kind string, config object) object {
		return object{"name": name, "type": kind, "config": config}
	}
	var resources, policies []object
	for i := range scaleRoles {
		policies = append(policies, policy(fmt.Sprint("role", i), "role", object{"roles": list(object{"id": fmt.Sprint("role", i)})}))
	}
	for i := range scaleTeams {
		policies = append(policies,
			policy(fmt.Sprint("team", i), "group", object{"groups": list(object{"path": fmt.Sprint("/team", i)})}),
			policy(fmt.Sprint("lead", i), "user", object{"users": list(fmt.Sprint("user", random.IntN(scaleUsers)))}))
	}
	auditor := map[bool]string{false: "role0", true: "role1"}[edited]
	policies = append(policies,
		policy("staff", "regex", object{"targetClaim": "email", "pattern": `.*@example\.com`}),
		policy("auditors", "aggregate", object{"applyPolicies": list("staff", auditor)}))
	scopes := []object{{"name": "view"}, {"name": "edit"}, {"name": "delete"}}
	for i := range scaleResources {
		name, role, team := fmt.Sprint("resource", i), random.IntN(scaleRoles), random.IntN(scaleTeams)
		if edited && i%50 == 0 {
			role, team = (role+1)%scaleRoles, (team+1)%scaleTeams
		}
		permit := func(what, scopes string, parts ...any) {
			p := policy(what+" "+name, "scope", object{"resources": list(name), "scopes": scopes, "applyPolicies": list(parts...)})
			p["decisionStrategy"], policies = "AFFIRMATIVE", append(policies, p)
		}
		resources = append(resources, object{"name": name, "scopes": scopes})
		permit("read", list("view"), []any{fmt.Sprint("role", role), fmt.Sprint("team", team), "auditors"}[:2+max(0, 1-i%10)]...)
		permit("write", list("edit", "delete"), fmt.Sprint("team", team), fmt.Sprint("lead", team))
	}
	return object{"policyEnforcementMode": "ENFORCING", "scopes": scopes, "resources": resources, "policies": policies}
}

// writeScaleRealm writes users with the fields that kc.sh export gives them. Each has one of so many
// jobs, which are sets of roles and groups, and one in 20 has an outside address. It streams them,
// because Linux counts this process's peak memory towards that of its children.
func writeScaleRealm(b *testing.B, jobs int, edited bool) string {
	var roles, groups []object
	for i := range scaleRoles {
		roles = append(roles, object{"name": fmt.Sprint("role", i)})
	}
	for i := range scaleTeams {
		groups = append(groups, object{"name": fmt.Sprint("team", i), "realmRoles": []string{fmt.Sprint("role", i%scaleRoles)}})
	}
	file, err := os.Create(filepath.Join(b.TempDir(), "realm.json"))
	if err != nil {
		b.Fatal(err)
	}
	out := bufio.NewWriter(file)
	fmt.Fprint(out, strings.TrimSuffix(jsonText(object{
		"realm": "scale", "enabled": true, "roles": object{"realm": roles}, "groups": groups,
		"clients": []object{{"clientId": "api", "authorizationServicesEnabled": true, "authorizationSettings": scaleSettings(edited)}},
	}), "}"))
	random, before := rand.New(rand.NewPCG(3, 4)), `,"users":[`
	for i := range scaleUsers {
		job, domain := rand.New(rand.NewPCG(uint64(i%jobs), 5)), "example.com"
		if random.IntN(20) == 0 {
			domain = "partner.example"
		}
		id := func() string { return fmt.Sprintf("%08x-0000-4000-8000-%012x", random.Uint32(), i) }
		fmt.Fprint(out, before, jsonText(object{
			"id": id(), "username": fmt.Sprint("user", i), "email": fmt.Sprint("user", i, "@", domain), "emailVerified": true, "enabled": true,
			"firstName": fmt.Sprint("First", i), "lastName": fmt.Sprint("Last", i), "createdTimestamp": 1_700_000_000_000 + i,
			"totp": false, "disableableCredentialTypes": []string{}, "requiredActions": []string{}, "notBefore": 0,
			"realmRoles": []string{"default-roles-scale", fmt.Sprint("role", job.IntN(scaleRoles/2)), fmt.Sprint("role", scaleRoles/2+job.IntN(scaleRoles/2))},
			"groups":     []string{fmt.Sprint("/team", job.IntN(scaleTeams))},
			"credentials": []object{{
				"id": id(), "type": "password", "createdDate": 1_700_000_000_000 + i,
				"secretData":     `{"value":"` + strings.Repeat("A", 44) + `","salt":"` + strings.Repeat("A", 24) + `","additionalParameters":{}}`,
				"credentialData": `{"hashIterations":5,"algorithm":"argon2","additionalParameters":{"hashLength":["32"],"memory":["7168"],"type":["id"],"version":["1.3"],"parallelism":["1"]}}`,
			}},
		}))
		before = ","
	}
	fmt.Fprint(out, "]}")
	if err := errors.Join(out.Flush(), file.Close()); err != nil {
		b.Fatal(err)
	}
	return file.Name()
}

// doScaleJob reads files. For a plan, it then compares the realm with itself under other settings.
func doScaleJob(b *testing.B, job string, paths []string) (err error) {
	files := make([]*export.Realm, len(paths))
	for i, path := range paths {
		if files[i], err = export.Read(path, "", nil); err != nil {
			return err
		}
	}
	if job != "plan" {
		return nil
	}
	planned := *files[0]
	planned.Clients = slices.Clone(planned.Clients)
	planned.Clients[0].AuthorizationSettings = files[1].Clients[0].AuthorizationSettings
	before, errBefore := eval.Compile(files[0], eval.Options{})
	after, errAfter := eval.Compile(&planned, eval.Options{})
	if err := cmp.Or(errBefore, errAfter); err != nil {
		return err
	}
	diff, err := grants.Compare(b.Context(), before, after)
	if err != nil || !diff.Changed {
		return cmp.Or(err, errors.New("the plan changes nothing"))
	}
	return diff.WriteMarkdown(io.Discard)
}

// BenchmarkScale compares whole processes with one that only reads the same files. In the worst case,
// nearly every user has roles and groups that no other has.
func BenchmarkScale(b *testing.B) {
	if job := filepath.SplitList(os.Getenv(scaleJob)); len(job) > 0 {
		if err := doScaleJob(b, job[0], job[1:]); err != nil {
			b.Fatal(err)
		}
		return
	}
	program, settings := testenv.Rbacctl(b), write(b, jsonText(scaleSettings(true)))
	job := func(words ...string) *exec.Cmd {
		cmd := exec.Command(os.Args[0], "-test.run=^$", "-test.bench=^BenchmarkScale$", "-test.benchtime=1x")
		cmd.Env = append(os.Environ(), scaleJob+"="+strings.Join(words, string(filepath.ListSeparator)))
		return cmd
	}
	for _, jobs := range []int{2_000, scaleUsers} {
		b.Run(fmt.Sprint(jobs, "-jobs"), func(b *testing.B) {
			old, edited := writeScaleRealm(b, jobs, false), writeScaleRealm(b, jobs, true)
			measure := func(name string, files []string, exit int, work func() *exec.Cmd) {
				b.Run(name, func(b *testing.B) {
					var peak float64
					ratio.Report(b, 1,
						func(int) { megabytesOf(b, job(append([]string{"read"}, files...)...), 0) },
						func(int) { peak = max(peak, megabytesOf(b, work(), exit)) })
					b.ReportMetric(peak, "peak-MB")
				})
			}
			rbacctl := func(args ...string) func() *exec.Cmd {
				return func() *exec.Cmd { return exec.Command(program, args...) }
			}
			measure("diff", []string{old, edited}, 1, rbacctl("realm", "diff", old, edited))
			if jobs < scaleUsers {
				measure("diff-json", []string{old, edited}, 1, rbacctl("realm", "diff", old, edited, "--json"))
			}
			measure("who-can", []string{old}, 0, rbacctl("who-can", "resource0#view", "--realm-file", old))
			measure("plan", []string{old, settings}, 0, func() *exec.Cmd { return job("plan", old, settings) })
		})
	}
}

func megabytesOf(b *testing.B, cmd *exec.Cmd, exit int) float64 {
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != exit {
		b.Fatalf("%s: %v, want exit code %d", cmd, err, exit)
	}
	return float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) / 1024
}
