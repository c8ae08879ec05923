package testenv_test

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func wantStatus(t *testing.T, url, bearer string, want int) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+bearer)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode != want {
		t.Errorf("GET %s: status %d, want %d", url, resp.StatusCode, want)
	}
}

func TestOPALoadsItsFiles(t *testing.T) {
	policy := filepath.Join(t.TempDir(), "policy.rego")
	if err := os.WriteFile(policy, []byte("package p\nbroken := 1\nbroken := 2 if true\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	server := testenv.OPA(t, policy)
	wantStatus(t, server.URL+"/v1/data/absent", "", http.StatusOK)
	wantStatus(t, server.URL+"/v1/data/p/broken", "", http.StatusInternalServerError)
}

func TestOpenFGADemandsItsKey(t *testing.T) {
	t.Setenv("OPENFGA_HTTP_TLS_ENABLED", "true") // meant for another server
	server := testenv.OpenFGA(t, testenv.OpenFGAKey("key")...)
	wantStatus(t, server.URL+"/stores", "key", http.StatusOK)
	wantStatus(t, server.URL+"/stores", "other", http.StatusUnauthorized)
}
