package doctest

import (
	"reflect"
	"regexp"
	"slices"
	"testing"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz"
)

var settingRow = regexp.MustCompile("(?m)^\\| `([A-Z_]+)` \\| `--([a-z-]+)` \\| (.+?) \\|")

func TestSettingsPageListsEverySetting(t *testing.T) {
	var got, want []string
	for _, row := range settingRow.FindAllStringSubmatch(read(t, "docs/settings.md"), -1) {
		got = append(got, row[1]+" --"+row[2])
		if changed := changedFields(row[1]); len(changed) > 0 && !slices.Contains(changed, row[3]) {
			t.Errorf("%s sets %v, and the page says %s", row[1], changed, row[3])
		}
	}
	for _, setting := range settings.All {
		want = append(want, setting.Env+" --"+setting.Flag)
	}
	if !slices.Equal(got, want) {
		t.Errorf("docs/settings.md lists\n%v\nand settings.All\n%v", got, want)
	}
}

func TestSettingsPageNamesEveryField(t *testing.T) {
	text := read(t, "docs/settings.md")
	for field := range reflect.TypeFor[umaauthz.Config]().Fields() {
		if field.IsExported() && !regexp.MustCompile("\\| `"+field.Name+"` \\|").MatchString(text) {
			t.Errorf("docs/settings.md has no row for Config.%s", field.Name)
		}
	}
}

// changedFields finds where a variable goes in a Config. "1" is a text, a number and a truth alike.
func changedFields(variable string) (names []string) {
	cfg, _ := umaauthz.ConfigFromLookup(func(name string) string { return map[string]string{variable: "1"}[name] })
	for field, value := range reflect.ValueOf(cfg).Fields() {
		if !value.IsZero() {
			names = append(names, "`"+field.Name+"`")
		}
	}
	return names
}
