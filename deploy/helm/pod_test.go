package helm_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/devserver"
	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// objects stands for a namespace. Its keys have the form "secret/NAME/KEY" or "configMap/NAME/KEY".
type objects map[string]string

// A pod is a rendered container that runs as a process, with its mounts in a scratch folder and its
// ports on loopback.
type pod struct {
	root      string
	addresses map[string]string // by the port's name
	scheme    string
}

// run does the kubelet's work: it mounts the volumes, starts the command and sends the probes.
func (w workload) run(t *testing.T, rbacctl string, namespace objects) pod {
	t.Helper()
	c := w.container()
	p := pod{root: t.TempDir(), addresses: map[string]string{}}
	var moves []string
	for _, mount := range c.VolumeMounts {
		dir := filepath.Join(p.root, mount.MountPath)
		must(t, os.MkdirAll(dir, 0o700))
		for name, text := range w.files(t, mount.Name, namespace) {
			must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o440))
		}
		moves = append(moves, mount.MountPath+"/", dir+"/")
	}
	main, err := devserver.FreePort()
	must(t, err)
	for _, port := range c.Ports {
		free := main
		if port.Name != "http" {
			free, err = devserver.FreePort()
			must(t, err)
		}
		p.addresses[port.Name] = fmt.Sprint("127.0.0.1:", free)
		moves = append(moves, fmt.Sprint("0.0.0.0:", port.ContainerPort), p.addresses[port.Name])
	}
	move := strings.NewReplacer(moves...).Replace

	argv, env := []string{rbacctl}, []string{"MONGODB_URI="} // A developer's own must not get the events.
	for _, arg := range c.Args {
		argv = append(argv, move(arg))
	}
	for _, variable := range c.Env {
		value := move(variable.Value)
		if from := variable.ValueFrom.SecretKeyRef; from.Name != "" {
			value = namespace.get(t, "secret/"+from.Name+"/"+from.Key)
		}
		env = append(env, variable.Name+"="+value)
	}
	testenv.Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		o.Port = main
		return devserver.StartProgram(ctx, o, c.Args[0], env, func(string) []string { return argv })
	})
	for _, probe := range []probe{c.StartupProbe, c.ReadinessProbe, c.LivenessProbe} {
		p.scheme = strings.ToLower(probe.HTTPGet.Scheme)
		p.want(t, http.StatusOK, probe.HTTPGet.Port, probe.HTTPGet.Path)
	}
	return p
}

// files returns what a volume holds when the pod starts.
func (w workload) files(t *testing.T, name string, namespace objects) map[string]string {
	t.Helper()
	for _, claim := range w.Spec.VolumeClaimTemplates {
		if claim.Metadata.Name == name {
			return nil
		}
	}
	for _, v := range w.Spec.Template.Spec.Volumes {
		if v.Name != name {
			continue
		}
		object, items := "configMap/"+v.ConfigMap.Name+"/", v.ConfigMap.Items
		if v.Secret.SecretName != "" {
			object, items = "secret/"+v.Secret.SecretName+"/", v.Secret.Items
		}
		files := map[string]string{}
		for _, item := range items {
			files[item.Path] = namespace.get(t, object+item.Key)
		}
		for path, text := range namespace {
			if key, ok := strings.CutPrefix(path, object); ok && items == nil {
				files[key] = text
			}
		}
		return files
	}
	t.Fatalf("the pod has no volume %s", name)
	return nil
}

func (o objects) get(t *testing.T, path string) string {
	t.Helper()
	text, ok := o[path]
	if !ok {
		t.Fatalf("there is no %s", path)
	}
	return text
}

// want sends a GET with pairs of header names and values, and returns the body. Like the kubelet, it
// does not verify the certificate.
func (p pod) want(t *testing.T, status int, port, path string, headers ...string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, p.scheme+"://"+p.addresses[port]+path, nil)
	must(t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	transport := &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}
	response, err := transport.RoundTrip(request)
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	if response.StatusCode != status {
		t.Fatalf("%s answered %d, want %d: %s", path, response.StatusCode, status, body)
	}
	return string(body)
}
