package draft

import (
	"errors"
	"fmt"
	"strings"

	"github.com/umaauthz/rbac/internal/guard/mcp/rules"
)

// Text goes into YAML by %+q. YAML has all of Go's escapes, and a letter that only looks like ASCII shows.

const rulesHead = `# What each tool, prompt and resource needs. Whatever is not listed is denied.
version: 1
url: %+q # where clients reach the guard, and the audience of their tokens
`

const resourcesHead = `# For 'rbacctl realm apply', which first shows who would gain what.
# That also resets the resource server's own settings, such as decisionStrategy. If you have changed
# those, add these resources to the file that 'rbacctl realm export' prints instead.
version: 1
resources:
`

const resourcesFoot = `
# These resources have no permission yet. To grant one to a role:
# policies:
#   - {name: agents, type: role, roles: [agent]}
# permissions:
#   - {name: %+q, type: scope, resources: [%+[1]q], scopes: [%s], policies: [agents]}
`

// CheckURL says whether a rules file can have this url.
func CheckURL(url string) error {
	if _, err := rules.Parse(fmt.Appendf(nil, rulesHead, url)); err != nil {
		return errors.New("--url must be an http or https address in ASCII, without a user or a query, such as https://tools.example.com/mcp")
	}
	return nil
}

// Files returns the rules, and the resources in the form that "realm apply" takes. The draft must have a row.
func (d *Draft) Files() (rulesFile, resourcesFile string, _ error) {
	var rulesText, resourcesText strings.Builder
	fmt.Fprintf(&rulesText, rulesHead, d.URL)
	resourcesText.WriteString(resourcesHead)
	for kind := range rules.Resource + 1 {
		heading := "\n" + kind.String() + "s:\n"
		for _, row := range d.Rows {
			if row.Kind == kind.String() {
				fmt.Fprintf(&rulesText, "%s  - {%s: %+q, resource: %+q, scope: %s}\n", heading, kind.Key(), row.Name, row.Resource, row.Scope)
				fmt.Fprintf(&resourcesText, "  - {name: %+q, scopes: [%s]}\n", row.Resource, row.Scope)
				heading = ""
			}
		}
	}
	fmt.Fprintf(&resourcesText, resourcesFoot, d.Rows[0].Resource, d.Rows[0].Scope)
	if _, err := rules.Parse([]byte(rulesText.String())); err != nil { // Sound rows can still be too many.
		return "", "", fmt.Errorf(`the rules would not load (%w); write fewer rows by hand, with "*"`, err)
	}
	return rulesText.String(), resourcesText.String(), nil
}
