package devserver

import (
	"errors"
	"os"
	"path/filepath"
)

// The variables that tell tests where their servers are.
const (
	EnvKeycloakURL           = "UMAAUTHZ_TEST_KEYCLOAK_URL"
	EnvKeycloakAdmin         = "UMAAUTHZ_TEST_KEYCLOAK_ADMIN"
	EnvKeycloakAdminPassword = "UMAAUTHZ_TEST_KEYCLOAK_ADMIN_PASSWORD"
	EnvMongoURI              = "UMAAUTHZ_TEST_MONGODB_URI"

	// EnvRunDir names the scratch folder of "servers run", and so tells a test
	// that it runs under that command.
	EnvRunDir = "UMAAUTHZ_TEST_RUN_DIR"
)

// SkipsFile is the file in that folder to which tests add a line for each
// prerequisite that they lacked.
const SkipsFile = "skips"

// Root returns the checkout that holds the working directory. It looks for this
// package and not for go.mod, because some examples are modules of their own.
func Root() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "internal", "dev", "devserver")); err == nil {
			return filepath.EvalSymlinks(dir)
		}
		if dir == filepath.Dir(dir) {
			return "", errors.New("the working directory is not inside a checkout of umaauthz")
		}
		dir = filepath.Dir(dir)
	}
}
