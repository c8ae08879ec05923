package doctor

import (
	"cmp"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/check/fallback"
	"github.com/umaauthz/rbac/umaauthz/audit"
)

func examineFiles(s *setup) []Finding {
	extras := fallback.Open(s.FallbackConfigPath, slog.New(slog.DiscardHandler), func() {}).State()
	needsKeys := (extras.Rules.AnyRole() || len(s.BootstrapAdminEmails) > 0) && !s.UnsafeTrustTokens
	return []Finding{judgeFallback(s, extras), judgeStateDir(s, needsKeys), judgeAuditFile(s.AuditFile)}
}

func judgeFallback(s *setup, extras *fallback.State) Finding {
	path := cmp.Or(s.FallbackConfigPath, fallback.DefaultPath)
	if extras.Problem != "" {
		return checkFallback.fail("%s", extras.Problem).fix("correct the file or %s; until then an outage denies everything", settings.FallbackPath)
	}
	if _, err := os.Stat(path); err != nil {
		return checkFallback.skip("%s is not set, and there is no %s", settings.FallbackPath, path)
	}
	rules := s.nameRules()
	for _, resource := range slices.Sorted(maps.Keys(extras.Rules)) {
		if err := rules.CheckResource(resource); err != nil && !s.bad[settings.NameRules] {
			return checkFallback.warn("the rule for %.80q can never apply: %v", resource, err).fix("name the resource exactly, or check %s", settings.NameRules)
		}
	}
	return checkFallback.pass("rules in %s: %d", path, len(extras.Rules))
}

func judgeStateDir(s *setup, needsKeys bool) Finding {
	if s.StateDir == "" && needsKeys && s.JWKSFile == "" {
		return checkState.warn("%s is not set: a service that starts during an outage has no keys for fallback rules or bootstrap admins", settings.StateDir).
			fix("set it to a private folder that outlives the process")
	}
	if s.StateDir == "" {
		return checkState.skip("%s is not set", settings.StateDir)
	}
	// We do not create the folder, because the service may run as another user, who could then not
	// write to it.
	keys := filepath.Join(s.StateDir, "keys")
	nearest := nearestExisting(keys)
	if err := tryWriting(nearest); err != nil {
		return checkState.fail("cannot write in %s: %v", nearest, err).fix("set %s to a folder that this user may write to", settings.StateDir)
	}
	if nearest != keys && nearest != filepath.Clean(s.StateDir) {
		return checkState.pass("%s can be created", s.StateDir)
	}
	for _, folder := range []string{s.StateDir, keys} {
		if info, err := os.Stat(folder); err == nil && !textfile.Private(info) {
			return checkState.warn("%s belongs to another user, or others may write to it", folder).fix("give it to the service's user, with chmod 700")
		}
	}
	return checkState.pass("%s is private and writable", s.StateDir)
}

func judgeAuditFile(path string) Finding {
	if path == "" {
		return checkAuditFile.skip("%s is not set", settings.AuditFile)
	}
	const fix = "set " + settings.AuditFile + " to a file that this user may write to, in a folder that exists"
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := tryWriting(filepath.Dir(path)); err != nil {
			return checkAuditFile.fail("cannot create %s: %v", path, err).fix(fix)
		}
		return checkAuditFile.pass("%s can be created", path)
	}
	if _, err := audit.NewFileSink(path); err != nil {
		return checkAuditFile.fail("cannot write to %s: %v", path, bare(err)).fix(fix)
	}
	return checkAuditFile.pass("%s is writable", path)
}

func nearestExisting(path string) string {
	for {
		if _, err := os.Lstat(path); err == nil || path == filepath.Dir(path) {
			return path
		}
		path = filepath.Dir(path)
	}
}

func tryWriting(folder string) error {
	file, err := os.CreateTemp(folder, ".rbacctl-doctor-*")
	if err != nil {
		return bare(err)
	}
	_, err = file.WriteString("\n") // An empty file can be created even on a full disk.
	return bare(cmp.Or(err, file.Close(), os.Remove(file.Name())))
}

// bare removes the path from an error, because the name of a temporary file would only confuse the
// reader.
func bare(err error) error {
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return failure.Err
	}
	return err
}
