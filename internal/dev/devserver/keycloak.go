package devserver

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const (
	// KeycloakVersion is the version that StartKeycloak runs.
	KeycloakVersion = "26.7.3"
	keycloakSHA256  = "77657f30b7e90d70f727712ce1c967f430fd6a5e9f458d32d8c6df0635345f47"
	// keycloakLayout goes up whenever prepareKeycloak leaves something different.
	keycloakLayout = "1"

	// KeycloakAdmin is the name and the password of the master realm's admin.
	KeycloakAdmin = "admin"
)

// StartKeycloak starts a Keycloak that holds only the master realm. It has no
// fixed host name: a token's issuer follows the request's Host header.
func StartKeycloak(ctx context.Context, opts Options) (*Server, error) {
	java, err := findJava(ctx)
	if err != nil {
		return nil, err
	}
	home, err := install(ctx, "keycloak-"+KeycloakVersion+"-"+keycloakLayout, func(home string) error {
		if err := fetchKeycloak(ctx, home); err != nil {
			return err
		}
		return prepareKeycloak(ctx, java, home)
	})
	if err != nil {
		return nil, err
	}
	if err := os.CopyFS(filepath.Join(opts.Dir, "data"), os.DirFS(filepath.Join(home, "seed", "data"))); err != nil {
		return nil, fmt.Errorf("copying Keycloak's database: %w", err)
	}
	return runKeycloak(ctx, java, home, opts)
}

func findJava(ctx context.Context) (string, error) {
	java := "java"
	if home := os.Getenv("JAVA_HOME"); home != "" {
		java = filepath.Join(home, "bin", "java")
	}
	// Running it also detects the stub that macOS installs in place of Java.
	out, err := exec.CommandContext(ctx, java, "-version").CombinedOutput()
	if m := regexp.MustCompile(`version "(\d+)`).FindSubmatch(out); err == nil && m != nil {
		if major, _ := strconv.Atoi(string(m[1])); major >= 17 {
			return java, nil
		}
	}
	if ctx.Err() != nil {
		return "", ctx.Err()
	}
	return "", &MissingError{"Java 17 or later", "apt-get install default-jre-headless, or brew install openjdk (JAVA_HOME beats PATH)"}
}

func fetchKeycloak(ctx context.Context, home string) error {
	if _, err := exec.LookPath("mvn"); err != nil {
		return &MissingError{"Maven (to fetch Keycloak)", "apt-get install maven, or brew install maven"}
	}
	announce("Keycloak "+KeycloakVersion, home)
	err := runTool(ctx, home, "mvn", "--batch-mode", "--quiet", "dependency:copy", "-DoutputDirectory="+home,
		"-Dartifact=org.keycloak:keycloak-quarkus-dist:"+KeycloakVersion+":tar.gz")
	if err != nil {
		return err
	}
	archive := filepath.Join(home, "keycloak-quarkus-dist-"+KeycloakVersion+".tar.gz")
	if err := verifySHA256(archive, keycloakSHA256); err != nil {
		return fmt.Errorf("%w: delete org/keycloak/keycloak-quarkus-dist from Maven's local repository and try again", err)
	}
	return errors.Join(runTool(ctx, home, "tar", "-xzf", archive, "--strip-components=1"), os.Remove(archive))
}

// prepareKeycloak does the slow parts of a first start, once. It builds Keycloak and creates the
// database that every instance then copies.
func prepareKeycloak(ctx context.Context, java, home string) error {
	err := runTool(ctx, home, "env", "JAVA_OPTS_APPEND=-XX:TieredStopAtLevel=1", "bin/kc.sh", "build", "--db=dev-file")
	if err != nil {
		return err
	}
	seed, err := runKeycloak(ctx, java, home, Options{Dir: filepath.Join(home, "seed")})
	if err != nil {
		return err
	}
	defer seed.Stop()
	// Tests log in as the admin all the time, and the default hash is slow on purpose.
	_, err = NewAdmin(seed.URL, KeycloakAdmin, KeycloakAdmin).Do(ctx, http.MethodPut, "/admin/realms/master",
		[]byte(`{"passwordPolicy": "hashAlgorithm(pbkdf2-sha256) and hashIterations(1)", "accessTokenLifespan": 3600}`))
	return err
}

// runKeycloak calls Java as kc.sh would. That script stays on as Java's parent,
// so its end would not be the server's, and it has one data folder per install.
func runKeycloak(ctx context.Context, java, home string, opts Options) (*Server, error) {
	if err := os.MkdirAll(opts.Dir, 0o700); err != nil {
		return nil, err
	}
	if err := os.Symlink(filepath.Join(home, "lib"), filepath.Join(opts.Dir, "lib")); err != nil {
		return nil, err
	}
	jvm := []string{
		java, "-Xms256m", "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:MetaspaceSize=192m",
		"-XX:+ExitOnOutOfMemoryError", "-Dfile.encoding=UTF-8", "-Duser.language=en", "-Duser.country=US",
		"--add-opens=java.base/java.util=ALL-UNNAMED", "--add-opens=java.base/java.util.concurrent=ALL-UNNAMED",
		"--add-opens=java.base/java.security=ALL-UNNAMED", "--add-opens=java.base/java.lang=ALL-UNNAMED",
		"-Djava.util.concurrent.ForkJoinPool.common.threadFactory=io.quarkus.bootstrap.forkjoin.QuarkusForkJoinWorkerThreadFactory",
		"-Djava.util.logging.manager=org.jboss.logmanager.LogManager", "-Dpicocli.disable.closures=true",
		"-Dkc.home.dir=" + opts.Dir,
	}
	return start(ctx, spec{
		name:   "Keycloak",
		scheme: "http",
		ready:  serves("/realms/master"),
		env:    []string{"KC_BOOTSTRAP_ADMIN_USERNAME=" + KeycloakAdmin, "KC_BOOTSTRAP_ADMIN_PASSWORD=" + KeycloakAdmin},
		argv: func(port int) []string {
			return slices.Concat(jvm, strings.Fields(os.Getenv("UMAAUTHZ_JAVA_OPTS")), []string{
				"-cp", filepath.Join(home, "lib", "quarkus-run.jar"), "io.quarkus.bootstrap.runner.QuarkusEntryPoint",
				"start", "--optimized", "--cache=local", "--hostname-strict=false",
				"--http-enabled=true", "--http-host=127.0.0.1", "--http-port=" + strconv.Itoa(port),
				// By default H2 writes a commit up to half a second late, and Kill would lose it.
				"--db-url-properties=;WRITE_DELAY=0",
			})
		},
	}, opts)
}
