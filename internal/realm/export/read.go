package export

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/umaauthz/rbac/internal/base/textfile"
)

// Read loads an import file, an export of kc.sh (a file or a folder), the console's partial
// export, a KeycloakRealmImport or a client's authorization settings, in JSON or YAML. name chooses
// among several realms, and may be empty where there is only one besides master. vars fill the file's
// placeholders, and may be nil. Errors name the file, and quote no value.
//
// Read checks only the form of the file. eval.Compile checks that the names it refers to exist.
func Read(path, name string, vars Vars) (*Realm, error) {
	return Inspect(path, name, vars, func([]byte) {})
}

// Inspect is like Read, and also calls see with each file in Keycloak's format as plain JSON, even one
// that then fails to decode. That text holds the file's secrets.
func Inspect(path, name string, vars Vars, see func(text []byte)) (*Realm, error) {
	var realm *Realm
	err := eachFile(path, name, func(text []byte) (err error) {
		if realm == nil {
			realm, err = parse(text, name, vars, see)
			return err
		}
		return realm.addUsers(text, vars, see)
	})
	if err != nil {
		return nil, err
	}
	realm.noteLackOfUsers()
	return realm, nil
}

func (r *Realm) addUsers(text []byte, vars Vars, see func([]byte)) error {
	text, err := vars.withoutSecrets().fill(text)
	if err != nil {
		return err
	}
	see(text)
	parts, err := decodeAll[Realm](text)
	if err != nil {
		return err
	}
	for _, part := range parts {
		if part.Name != r.Name {
			return fmt.Errorf("holds users of realm %q, not of %q: move it out of the folder", part.Name, r.Name)
		}
		r.Users = append(r.Users, part.Users...)
	}
	return nil
}

// eachFile calls use with the text of the realm's file, and then with that of each users file.
func eachFile(path, name string, use func(text []byte) error) error {
	files := []string{path}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		if files, err = folderFiles(path, name); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	var total int64
	for _, file := range files {
		if info, err := os.Stat(file); err == nil {
			total += info.Size()
		}
	}
	if total > MaxBytes {
		return fmt.Errorf("%s: is larger than the limit of %s: export it with --users skip, and ask about tokens", path, textfile.Size(MaxBytes))
	}
	for _, file := range files {
		text, err := textfile.Read(file, MaxBytes)
		if err != nil {
			return err
		}
		if err := use(text); err != nil {
			return fmt.Errorf("%s: %w", file, err)
		}
	}
	return nil
}

// folderFiles lists NAME-realm.json and then every NAME-users-N.json.
func folderFiles(dir, name string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, entry := range entries {
		// Skip hidden files, which editors and archivers leave behind.
		if realm, ok := strings.CutSuffix(entry.Name(), "-realm.json"); ok && !strings.HasPrefix(realm, ".") {
			names = append(names, realm)
		}
	}
	if len(names) == 0 {
		return nil, errors.New("has no NAME-realm.json: give the folder that kc.sh export --dir wrote, or a file")
	}
	i, err := choose(names, name)
	if err != nil {
		return nil, err
	}
	files := []string{filepath.Join(dir, names[i]+"-realm.json")}
	numbered := regexp.MustCompile(`^-users-\d+\.json$`)
	for _, entry := range entries {
		if rest, ok := strings.CutPrefix(entry.Name(), names[i]); ok && numbered.MatchString(rest) {
			files = append(files, filepath.Join(dir, entry.Name()))
		}
	}
	return files, nil
}
