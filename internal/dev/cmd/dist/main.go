// Command dist builds the release archives of rbacctl in dist/. Run it at the top of a checkout:
//
//	go run ./internal/dev/cmd/dist -version v1.2.0 linux/amd64 windows/arm64
//
// One commit, version and Go release always give the same bytes. GoReleaser would do most of this, but
// its free edition packs archives only for a whole release, and the tests can afford just one target.
package main

import (
	"cmp"
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"
)

const localTarget = runtime.GOOS + "/" + runtime.GOARCH

var allTargets = []string{"darwin/amd64", "darwin/arm64", "linux/amd64", "linux/arm64", "windows/amd64", "windows/arm64"}

// A release is one run's input and output.
type release struct {
	root, out string
	version   string
	date      time.Time // of every file in the archives
}

func main() {
	version := flag.String("version", "", "the version to stamp in (default: the tag or the commit)")
	flag.Parse()
	targets := flag.Args()
	if len(targets) == 0 {
		targets = allTargets
	}
	if err := newRelease(".", "dist", *version).write(targets); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

// newRelease takes the date, and the version if that is empty, from git. A copy of the sources without
// git gets fixed ones.
func newRelease(root, out, version string) release {
	r := release{root: root, out: out, date: time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)}
	described, _ := r.run(nil, "git", "describe", "--tags", "--match=v[0-9]*", "--always", "--dirty", "--abbrev=12")
	r.version = cmp.Or(version, strings.TrimSpace(string(described)), "devel")
	committed, _ := r.run(nil, "git", "log", "-1", "--no-show-signature", "--format=%ct")
	if seconds, err := strconv.ParseInt(strings.TrimSpace(string(committed)), 10, 64); err == nil {
		r.date = time.Unix(seconds, 0).UTC()
	}
	return r
}

// write makes an archive for each target, and then their checksums.
func (r release) write(targets []string) error {
	if !regexp.MustCompile(`^\w[\w.+-]*$`).MatchString(r.version) {
		return fmt.Errorf("the version %q cannot be part of a file's name; set one such as VERSION=v1.2.0", r.version)
	}
	for _, target := range targets {
		if !slices.Contains(allTargets, target) {
			return fmt.Errorf("%q is no target; choose from %s", target, strings.Join(allTargets, " "))
		}
	}
	scratch, err := os.MkdirTemp("", "rbacctl-dist-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	if err := r.clear(); err != nil {
		return err
	}
	completions, err := r.completions(scratch)
	if err != nil {
		return err
	}
	var sums []byte
	for _, target := range slices.Compact(slices.Sorted(slices.Values(targets))) {
		files, err := r.contents(scratch, target)
		if err != nil {
			return err
		}
		name, archive, err := r.pack(target, append(files, completions...))
		if err != nil {
			return err
		}
		if err := r.save(name, archive); err != nil {
			return err
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(archive), name)
	}
	return r.save("SHA256SUMS", sums)
}

// clear removes what an earlier run wrote, so that it is not shipped with this release.
func (r release) clear() error {
	entries, _ := os.ReadDir(r.out)
	for _, entry := range entries {
		if name := entry.Name(); name == "SHA256SUMS" || strings.HasPrefix(name, "rbacctl_") && !entry.IsDir() {
			if err := os.Remove(filepath.Join(r.out, name)); err != nil {
				return err
			}
		}
	}
	return os.MkdirAll(r.out, 0o750)
}

func (r release) save(name string, data []byte) error {
	path := filepath.Join(r.out, name)
	fmt.Println(path)
	return os.WriteFile(path, data, 0o644) //nolint:gosec // A release is public.
}
