package kubernetes_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/fallback"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/servecmd"
	"github.com/umaauthz/rbac/internal/guard/gateway"
	table "github.com/umaauthz/rbac/internal/guard/routes"
)

type probe struct{ Exec struct{ Command []string } }

type container struct {
	Args     []string
	Env      []struct{ Name, Value string }
	Startup  probe `yaml:"startupProbe"`
	Liveness probe `yaml:"livenessProbe"`
	Mounts   []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
}

// A manifest is all documents of the file, read into one.
type manifest struct {
	Data map[string]string
	Spec struct {
		Template struct {
			Spec struct {
				Sidecars []container `yaml:"initContainers"`
			}
		}
	}
}

func read(t *testing.T) (rbacctl container, files map[string]string) {
	text, err := os.ReadFile("sidecar.yaml")
	must(t, err)
	var m manifest
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		if err = decoder.Decode(&m); errors.Is(err, io.EOF) {
			return m.Spec.Template.Spec.Sidecars[0], m.Data
		}
		must(t, err)
	}
}

// inVolume returns the name of a file at the top of a volume.
func (c container) inVolume(t *testing.T, volume, file string) string {
	t.Helper()
	for _, mount := range c.Mounts {
		if mount.Name == volume && mount.Path == path.Dir(file) {
			return path.Base(file)
		}
	}
	t.Fatalf("%q is not in the volume %s", file, volume)
	return ""
}

func TestTheFlagsAreReal(t *testing.T) {
	rbacctl, files := read(t)
	serve := servecmd.New(&app.App{})
	must(t, serve.ParseFlags(rbacctl.Args))
	if args := serve.Flags().Args(); !slices.Equal(args, []string{serve.Name()}) {
		t.Errorf("the command is %q", args)
	}

	routes := filepath.Join(t.TempDir(), "routes.yaml")
	must(t, os.WriteFile(routes, []byte(files[rbacctl.inVolume(t, "rules", serve.Flag("routes").Value.String())]), 0o600))
	_, err := gateway.LoadRoutes(routes, table.Setup{DropsAttributes: true})
	must(t, err)

	address := serve.Flag("listen").Value.String()
	for _, p := range []probe{rbacctl.Startup, rbacctl.Liveness} {
		if !slices.Contains(p.Exec.Command, "http://"+address+"/healthz") {
			t.Errorf("the probe %q does not ask %s", p.Exec.Command, address)
		}
	}
	site, err := os.ReadFile("../nginx.conf")
	must(t, err)
	for _, conf := range []string{string(site), files["metrics.conf"]} {
		if !strings.Contains(conf, address+";") {
			t.Errorf("nginx does not ask %s:\n%s", address, conf)
		}
	}
}

func TestTheVariablesAreReal(t *testing.T) {
	rbacctl, files := read(t)
	env := map[string]string{}
	for _, variable := range rbacctl.Env {
		env[variable.Name] = variable.Value
		at := slices.IndexFunc(settings.All, func(s settings.Setting) bool { return s.Env == variable.Name })
		if at < 0 || settings.All[at].Secret && variable.Value != "" {
			t.Errorf("%s is no setting, or a secret in plain text", variable.Name)
		}
	}
	rbacctl.inVolume(t, "state", env[settings.StateDir])
	rules, err := fallback.Parse([]byte(files[rbacctl.inVolume(t, "rules", env[settings.FallbackPath])]))
	if err != nil || !rules.AnyRole() {
		t.Errorf("the fallback rules are %v (%v)", rules, err)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
