package testenv

import (
	"path/filepath"
	"testing"
)

// Releases returns one folder for each release, which holds its API and files that it wrote.
func Releases(t testing.TB) []string {
	t.Helper()
	folders, err := filepath.Glob(filepath.Join(Root(), "testdata", "released", "*"))
	if err != nil || len(folders) == 0 {
		t.Fatalf("testdata/released holds no release: %v", err)
	}
	return folders
}
