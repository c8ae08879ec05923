package helm_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os/exec"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

// A workload has the fields of a StatefulSet or a Deployment that the tests read.
type workload struct {
	Kind string
	Spec struct {
		VolumeClaimTemplates []struct{ Metadata struct{ Name string } }
		Template             struct {
			Spec struct {
				TerminationGracePeriodSeconds int
				Containers                    []container
				Volumes                       []struct {
					Name              string
					ConfigMap, Secret struct {
						Name, SecretName string
						Items            []struct{ Key, Path string }
					}
				}
			}
		}
	}
}

type container struct {
	Args []string
	Env  []struct {
		Name, Value string
		ValueFrom   struct{ SecretKeyRef struct{ Name, Key string } }
	}
	Ports []struct {
		Name          string
		ContainerPort int
	}
	VolumeMounts                                []struct{ Name, MountPath string }
	Resources                                   struct{ Limits struct{ Memory string } }
	StartupProbe, ReadinessProbe, LivenessProbe probe
}

type probe struct {
	HTTPGet struct{ Path, Port, Scheme string }
}

func (w workload) container() container { return w.Spec.Template.Spec.Containers[0] }

// helm runs "helm lint" or "helm template" with an example's values, and more in the form of --set.
func helm(t *testing.T, verb, example, set string) (string, error) {
	t.Helper()
	args := []string{verb, "rbacctl", "--values", "examples/" + example + ".yaml", "--set", "image=rbacctl:test", "--set", set}
	if verb == "lint" {
		args = append(args, "--strict")
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), testenv.Helm(t), args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", errors.New(string(out) + stderr.String())
	}
	return string(out), nil
}

// render lints the chart with these values, and returns its workload.
func render(t *testing.T, example, set string) (w workload) {
	t.Helper()
	_, err := helm(t, "lint", example, set)
	must(t, err)
	manifests, err := helm(t, "template", example, set)
	must(t, err)
	for decoder := yaml.NewDecoder(bytes.NewBufferString(manifests)); ; {
		var document map[string]any
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			t.Fatalf("there is no workload in:\n%s", manifests)
		} else {
			must(t, err)
		}
		if document["kind"] != "Service" {
			text, err := json.Marshal(document) // JSON matches the fields' names without tags.
			must(t, errors.Join(err, json.Unmarshal(text, &w)))
			return w
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
