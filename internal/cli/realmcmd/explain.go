package realmcmd

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/check/names"
	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/keycloak/claims"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/grants"
)

type explainOptions struct {
	source        *realmsource.Source
	user          string
	json, noScope bool
}

// An explanation is what explain prints.
type explanation struct {
	User string `json:"user"`
	names.Pair
	*eval.Explanation
	Notes []string `json:"notes"`
	// Strategy is set if the resource server's strategy is the only cause of a denial.
	Strategy *strategyHint `json:"ifAffirmative,omitempty"`
}

func newExplain(a *app.App) *cobra.Command {
	var opts explainOptions
	cmd := &cobra.Command{
		Use:   "explain RESOURCE#SCOPE",
		Short: "Say why a user or a token is allowed or denied",
		Long: `Show the permissions and policies behind an answer, each with its vote and the fact
behind it, then what would turn a denial into an allow.

Without --user it explains a token, whose claims are taken as they are: nothing is verified.
The attributes of --attr are taken to be pushed to Keycloak. Without it, the request has none.

Exit codes: 0 allowed, 1 denied, 2 bad usage or file, 3 cannot tell.`,
		Example: `  rbacctl realm explain admin_ui#view --user bob --realm-file realm.json
  rbacctl realm explain admin_ui#view --token-file token.txt --realm-file realm.json
  rbacctl realm explain order#view --attr region=north --user ann
  rbacctl realm explain --no-scope lobby --user ann`,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(cmd *cobra.Command, args []string) error { return explain(a, cmd, args, opts) },
	}
	opts.source = realmsource.Flags(cmd)
	opts.source.SampleObjects = true // The hint about the strategy must also say which objects it would open.
	app.OnceFlag(cmd, &opts.user, "user", "explain for the user of this `name`, in place of a token")
	app.PairFlags(cmd)
	cmd.Flags().BoolVar(&opts.noScope, "no-scope", false, "ask about a resource that has no scopes, as check does: one that has some is denied")
	app.AttributeFlag(cmd)
	app.TokenFlags(cmd)
	app.JSONFlag(cmd, &opts.json)
	return cmd
}

func explain(a *app.App, cmd *cobra.Command, args []string, opts explainOptions) error {
	asked, err := readQuestion(cmd, args, opts.noScope)
	if err != nil {
		return err
	}
	token, err := readClaims(a, cmd, opts.user)
	if err != nil {
		return err
	}
	opts.source.Object = asked.Resource
	model, err := opts.source.LoadUser(a, opts.user)
	if err != nil {
		return err
	}
	if opts.user != "" && opts.source.File(a) == "" && model.LookupUser(opts.user) == nil {
		return fmt.Errorf("realm `%s` has no user `%s`", model.File.Name, opts.user) // the others were not read, so none can be suggested
	}
	subject, notes, err := findSubject(model, opts.user, token)
	if err != nil {
		return err
	}
	pair, missing := realmsource.FindPair(model, asked.Pair)
	judged := pair
	if pair.Scope == "" {
		if !opts.noScope && missing != "" && model.Plan(pair) != nil {
			return app.UsageError(cmd, "%s", missing)
		}
		judged.Scope = names.NoScope // Keycloak would answer for any of the scopes.
	}
	if note := model.SharingNote(pair.Resource); note != "" {
		notes = append(notes, note)
	}
	evaluation := model.Evaluate(subject.Pushing(asked.pushed))
	x := explanation{User: subject.Name, Pair: pair, Explanation: evaluation.Explain(judged), Notes: append(notes, asked.notes(a, model)...)}
	if evaluation.DeniedByStrategy(judged) {
		if x.Strategy, err = hintAtStrategy(a, cmd, opts, model, x); err != nil {
			return err
		}
	}
	if missing != "" {
		x.Cause = missing
	}
	if opts.json {
		err = a.PrintJSON(x)
	} else {
		_, err = io.WriteString(a.Stdout, x.text(a))
	}
	switch {
	case err != nil || x.Verdict == eval.Allow:
		return err
	case x.Verdict == eval.Deny:
		return app.Failed
	}
	return app.NoAnswer
}

// hintAtStrategy first reads the server's other users, if they were left out.
func hintAtStrategy(a *app.App, cmd *cobra.Command, opts explainOptions, model *eval.Model, x explanation) (hint *strategyHint, err error) {
	if opts.user != "" && opts.source.File(a) == "" {
		if model, err = opts.source.Load(a); err != nil {
			return nil, err
		}
	}
	return newStrategyHint(cmd.Context(), model, x.User, x.Pair)
}

// readClaims returns the token's claims, or nil if --user is given. --user takes precedence over a
// token in the environment.
func readClaims(a *app.App, cmd *cobra.Command, user string) (claims.Set, error) {
	given := cmd.Flags().Changed
	switch {
	case given("user") && user == "":
		return nil, app.UsageError(cmd, "give a name after --user")
	case given("user") && (given("token") || given("token-file")):
		return nil, app.UsageError(cmd, "give --user or a token, not both")
	case given("user"):
		return nil, nil
	}
	token, err := a.Token(cmd)
	switch {
	case errors.Is(err, app.ErrNoToken):
		return nil, app.UsageError(cmd, "say for whom: --user NAME, or a token in --token-file or %s", settings.Token)
	case err != nil:
		return nil, err
	case given("token-client-id") || given("token-scope"):
		return nil, app.UsageError(cmd, "--token-client-id and --token-scope go with --user: a token names its own")
	}
	set, err := claims.Unverified(token)
	if err != nil {
		return nil, fmt.Errorf("cannot read the token's claims: %w; give an access token, or --user", err)
	}
	return set, nil
}

func findSubject(m *eval.Model, user string, token claims.Set) (subject *eval.Subject, notes []string, err error) {
	if user != "" {
		if subject, err = m.User(user); err != nil && !m.File.Lacks.Users {
			err = fmt.Errorf("realm `%s` has no user `%s`%s", m.File.Name, user, realmsource.Suggest(strings.ToLower(user), m.Users()))
		}
		if err != nil {
			return nil, nil, err
		}
		return subject, []string{fmt.Sprintf("the token is taken to come from client `%v`", subject.Claims["azp"])}, nil
	}
	subject = m.Bearer(token)
	notes = []string{"the token's claims are unverified: its signature, expiry and session were not checked (rbacctl doctor checks a token)"}
	if issuer := token.String("iss"); issuer != "" && m.File.Name != "" && !strings.HasSuffix(issuer, "/realms/"+m.File.Name) {
		notes = append(notes, "the token's issuer is `"+issuer+"`, which is not realm `"+m.File.Name+"`")
	}
	if subject.User == nil {
		notes = append(notes, "the realm as read does not hold the token's user")
	}
	return subject, notes, nil
}

func (x explanation) text(a *app.App) string {
	var out strings.Builder
	answer := paint(a, x.Verdict, "DENIED", "ALLOWED", "CANNOT TELL")
	fmt.Fprintf(&out, "%s  %s for %s\n%s\n", answer, a.Safe(x.String()), a.Safe(cmp.Or(x.User, "the token")), a.Safe(x.Cause))
	if len(x.Permissions) > 0 {
		fmt.Fprintf(&out, "\nVotes (%s):\n", a.Safe(x.Rule))
		writeTree(a, &out, x.Permissions, "")
	}
	if len(x.Remedies) > 0 {
		out.WriteString("\nWhat would allow it (any one):\n")
	}
	for _, remedy := range x.Remedies {
		fmt.Fprintf(&out, "  - %s\n", a.Safe(remedy))
	}
	out.WriteString("\n")
	if x.Strategy != nil {
		for _, line := range x.Strategy.lines() {
			fmt.Fprintln(&out, a.Safe(line))
		}
		out.WriteString("\n")
	}
	for _, note := range x.Notes {
		fmt.Fprintln(&out, a.Paint(app.Dim, "Note: "+a.Safe(note)))
	}
	return out.String()
}

func writeTree(a *app.App, out *strings.Builder, nodes []*eval.Node, indent string) {
	for i, n := range nodes {
		branch, below := "├─ ", "│  "
		if i == len(nodes)-1 {
			branch, below = "└─ ", "   "
		}
		vote := paint(a, n.Vote, "fail", "pass", "cannot tell")
		if n.Ignored {
			vote = a.Paint(app.Dim, "no vote")
		}
		fact := n.Fact
		if n.Repeated {
			fact += " (its parts are shown above)"
		}
		fmt.Fprintf(out, "%s%s[%s] %s: %s\n", indent, branch, vote, a.Safe(grants.Title(n)), a.Safe(fact))
		writeTree(a, out, n.Policies, indent+below)
	}
}

func paint(a *app.App, verdict eval.Verdict, deny, allow, unknown string) string {
	switch verdict {
	case eval.Allow:
		return a.Paint(app.Green, allow)
	case eval.Deny:
		return a.Paint(app.Red, deny)
	}
	return a.Paint(app.Yellow, unknown)
}
