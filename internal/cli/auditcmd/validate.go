package auditcmd

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/trail/trailread"
)

type validation struct {
	app    *app.App
	source source
	asJSON bool

	checked, invalid int
}

func newValidate(a *app.App) *cobra.Command {
	v := &validation{app: a}
	cmd := &cobra.Command{
		Use:     "validate",
		Short:   "Check every document of the trail against the schema",
		Long:    "Check every document of the trail against the schema. Exit 1 if one is invalid, or if there is none.",
		Example: "  rbacctl audit validate --file audit.jsonl",
		Args:    app.NoArgs,
		RunE:    v.run,
	}
	v.source.addFlag(cmd)
	app.JSONFlag(cmd, &v.asJSON)
	return cmd
}

func (v *validation) run(cmd *cobra.Command, _ []string) error {
	if err := v.source.choose(v.app, cmd); err != nil {
		return err
	}
	var validator trailread.Validator
	out := bufio.NewWriter(v.app.Stdout)
	for doc, err := range v.source.documents(cmd.Context()) {
		if err == nil {
			err = v.report(out, doc.Place, validator.Problems(doc))
		}
		if err != nil {
			_ = out.Flush()
			return withCode(err)
		}
	}
	v.printTotals(out)
	switch err := out.Flush(); {
	case err != nil:
		return err
	case v.checked == 0:
		return app.Failed.Errorf("%s is empty, so nothing was checked", v.source.name)
	case v.invalid > 0:
		return app.Failed
	}
	return nil
}

const findingsStart = `{"findings":[`

func (v *validation) report(out io.Writer, place string, problems []string) error {
	if v.checked++; len(problems) == 0 {
		return nil
	}
	v.invalid++
	place = v.app.Safe(place)
	for i, problem := range problems {
		problems[i] = v.app.Safe(problem)
	}
	if !v.asJSON {
		_, err := fmt.Fprintf(out, "%s: %s\n", place, strings.Join(problems, "; "))
		return err
	}
	before := ","
	if v.invalid == 1 {
		before = findingsStart
	}
	finding, _ := json.Marshal(map[string]any{"place": place, "problems": problems}) // Marshalling strings cannot fail.
	_, err := fmt.Fprintf(out, "%s%s", before, finding)
	return err
}

func (v *validation) printTotals(out io.Writer) {
	if v.asJSON {
		if v.invalid == 0 {
			_, _ = io.WriteString(out, findingsStart)
		}
		_, _ = fmt.Fprintf(out, `],"checked":%d,"invalid":%d,"passed":%t}`+"\n", v.checked, v.invalid, v.checked > 0 && v.invalid == 0)
	} else if v.checked > 0 {
		_, _ = fmt.Fprintf(out, "Checked %s in %s: %d invalid.\n", app.Plural(v.checked, v.source.unit()), v.app.Safe(v.source.name), v.invalid)
	}
}
