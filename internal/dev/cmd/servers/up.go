package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// envHeader marks a .env as ours to replace and delete.
const envHeader = "# Written by \"make up\", deleted by \"make down\". Remove this line to keep your edits.\n"

const nextSteps = `
Try:
  make build
  export RBAC_TOKEN=$(RBAC_PASSWORD=bob_chat_user-dev bin/rbacctl token --user bob_chat_user --env-file .env)
  bin/rbacctl check --env-file .env rag#query        # allowed
  bin/rbacctl check --env-file .env admin_ui#view    # denied
"make down" ends the servers and deletes their data.
`

// checkout is a clone of the project, with servers of its own.
type checkout struct {
	root  string
	state string // in the cache; holds a folder for each server
}

// inCheckout runs f while no other "up" or "down" of this checkout does.
func inCheckout(ctx context.Context, f func(checkout, context.Context) error) error {
	root, err := devserver.Root()
	if err != nil {
		return err
	}
	name := fmt.Sprintf("up-%.8x", sha256.Sum256([]byte(root)))
	unlock, err := devserver.Lock(ctx, name)
	if err != nil {
		return err
	}
	defer unlock()
	state, err := devserver.CacheDir(name)
	if err != nil {
		return err
	}
	return f(checkout{root: root, state: state}, ctx)
}

func (c checkout) dir(s service) string { return filepath.Join(c.state, strings.ToLower(s.name)) }

func (c checkout) upWithValkey(ctx context.Context) error {
	if _, err := c.ensure(ctx, valkey()); err != nil {
		return err
	}
	return c.up(ctx)
}

func (c checkout) up(ctx context.Context) error {
	mongoURI, err := c.ensure(ctx, mongo())
	if err != nil {
		return err
	}
	keycloakURL, err := c.ensure(ctx, keycloak())
	if err != nil {
		return fmt.Errorf("%w\nMongoDB is running; \"make down\" ends it", err)
	}
	fmt.Printf("Keycloak  %s  (realm caipe; console login admin, password admin)\n", keycloakURL)
	if url, running := devserver.DetachedURL(c.dir(valkey())); running {
		fmt.Printf("Valkey    %s\n", url)
	}
	fmt.Printf("MongoDB   %s\nLogs      %s\n", mongoURI, filepath.Join(c.state, "*", "server.log"))
	if err := c.writeEnv(keycloakURL, mongoURI); err != nil {
		return err
	}
	fmt.Print(nextSteps)
	return nil
}

// ensure starts the service unless it runs already, and returns its URL.
func (c checkout) ensure(ctx context.Context, s service) (string, error) {
	if url, running := devserver.DetachedURL(c.dir(s)); running {
		return url, nil
	}
	port, err := choosePort(s)
	if err != nil {
		return "", err
	}
	if err := os.RemoveAll(c.dir(s)); err != nil {
		return "", err
	}
	fmt.Fprintf(os.Stderr, "Starting %s\n", s.name)
	server, err := s.start(ctx, devserver.Options{Dir: c.dir(s), Port: port, Detach: true})
	if err != nil {
		return "", err
	}
	if s.populate != nil {
		if err := s.populate(ctx, c.root, server.URL); err != nil {
			server.Kill()
			return "", err
		}
	}
	return server.URL, nil
}

func choosePort(s service) (int, error) {
	port := s.upPort
	if text := os.Getenv(s.portVar); text != "" {
		n, err := strconv.ParseUint(text, 10, 16)
		if err != nil || n == 0 {
			return 0, fmt.Errorf("%s=%q is not a port from 1 to 65535", s.portVar, text)
		}
		port = int(n)
	}
	if err := devserver.CheckPort(port); err != nil {
		return 0, fmt.Errorf("%s: %w\nEnd what listens there, or choose another port: make up %s=PORT", s.name, err, s.portVar)
	}
	return port, nil
}

func importRealm(ctx context.Context, root, url string) error {
	realm, err := os.ReadFile(filepath.Join(root, "testdata", "realm.json"))
	if err != nil {
		return err
	}
	admin := devserver.NewAdmin(url, devserver.KeycloakAdmin, devserver.KeycloakAdmin)
	if _, err := admin.Do(ctx, http.MethodPost, "/admin/realms", realm); err != nil {
		return fmt.Errorf("importing testdata/realm.json: %w", err)
	}
	return nil
}

func (c checkout) envPath() string { return filepath.Join(c.root, ".env") }

// ownsEnv reports whether .env is absent or was written by "up".
func (c checkout) ownsEnv() bool {
	data, err := os.ReadFile(c.envPath())
	return errors.Is(err, fs.ErrNotExist) || strings.HasPrefix(string(data), envHeader)
}

func (c checkout) writeEnv(keycloakURL, mongoURI string) error {
	settings := fmt.Sprintf(`KEYCLOAK_URL=%s
KEYCLOAK_REALM=caipe
KEYCLOAK_RESOURCE_SERVER_ID=caipe-platform
RBAC_CLIENT_ID=rbacctl
RBAC_SERVICE_CLIENT_SECRET=caipe-platform-dev-secret
MONGODB_URI=%s
RBAC_FALLBACK_CONFIG_PATH="%s"
`, keycloakURL, mongoURI, filepath.Join(c.root, "testdata", "realm-config-extras.json"))
	if url, running := devserver.DetachedURL(c.dir(valkey())); running {
		settings += "RBAC_SYNC_URL=" + url + "\n"
	}
	if !c.ownsEnv() {
		fmt.Printf("\nYour own .env was left as it is. These servers need:\n%s", settings)
		return nil
	}
	fmt.Println("Settings  .env")
	return os.WriteFile(c.envPath(), []byte(envHeader+settings), 0o600)
}

func (c checkout) down(ctx context.Context) error {
	var errs []error
	for _, s := range []service{keycloak(), mongo(), valkey()} {
		_, running := devserver.DetachedURL(c.dir(s))
		switch err := devserver.StopDetached(ctx, c.dir(s)); {
		case err != nil:
			errs = append(errs, fmt.Errorf("%s: %w", s.name, err))
		case running:
			fmt.Println("Stopped", s.name)
		case s.name != valkey().name: // It is started only on request.
			fmt.Println(s.name, "was not running")
		}
	}
	if c.ownsEnv() {
		errs = append(errs, os.RemoveAll(c.envPath()))
	}
	return errors.Join(errs...)
}
