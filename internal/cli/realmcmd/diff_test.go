package realmcmd

import (
	"strings"
	"testing"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/clitest"
)

func TestDiffOfSettingsAlone(t *testing.T) {
	const file = "../../realm/grants/testdata/settings.json"
	diff := func(edits []string, flags ...string) clitest.Result {
		return run(t, append([]string{"diff", file, write(t, strings.NewReplacer(edits...).Replace(read(t, file)))}, flags...)...)
	}
	diff([]string{"payroll", "books", `"late"`, `"long ago"`, `"staff", "office"`, `"office", "staff"`}).Want(t, app.OK, "The rules are the same")
	diff([]string{`\"staff\"`, `\"crew\"`}).Want(t, app.Failed,
		"realm role `crew`\n  + gains doc#view\n", "realm role `staff`\n  - loses doc#view\n", "realm role `crew` and group `/office`\n  + gains doc#edit\n", "2 gained, 2 lost")
	diff([]string{`"staff", "not banned"`, `"staff"`}).Want(t, app.Failed, "realm role `staff` and realm role `banned`\n  + gains doc#view\n1 gained, 0 lost")
	diff([]string{`"staff", "office"`, `"staff"`}).Want(t, app.Failed, "realm role `staff`\n  + gains doc#edit\n1 gained, 0 lost")
	diff([]string{"ENFORCING", "DISABLED"}).Want(t, app.Failed, "any user\n  + gains doc#edit", "4 gained, 0 lost")
	diff([]string{"2001", "2002"}).Want(t, app.NoAnswer, "rules changed in another way: night", "Cannot tell")
	diff([]string{"2001", "2002", `\"ann\"`, `\"bob\"`}, "--json").Want(t, app.Failed,
		"\"holders\":{\"gained\":{\"the name `bob`\":[\"doc#sign\"]}", `"rulesChanged":["doc#sign","night"]`)
}
