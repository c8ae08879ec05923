package rulescmd

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/umaauthz/rbac/internal/cli/app"
	"github.com/umaauthz/rbac/internal/cli/realmsource"
	"github.com/umaauthz/rbac/internal/realm/admin"
	"github.com/umaauthz/rbac/internal/realm/change"
	"github.com/umaauthz/rbac/internal/realm/eval"
	"github.com/umaauthz/rbac/internal/realm/export"
	"github.com/umaauthz/rbac/internal/realm/grants"
	"github.com/umaauthz/rbac/internal/realm/rules"
)

// A planner compares one file with the running server. plan and apply share it, with its flags.
type planner struct {
	app    *app.App
	source *realmsource.Source
	prune  bool

	path   string
	wanted *export.Settings
	server admin.Options // its Client is empty until the file, a flag or the server has named it
}

// A proposal is what applying the file would do.
type proposal struct {
	*change.Plan
	realm  *export.Realm
	client string
	prune  bool
	// id changes whenever the server's rules or the outcome do.
	id string
	// unsafe says why the plan cannot be applied, if it cannot.
	unsafe error
	// access is nil if there are no steps.
	access *grants.Diff
	// warnings name the harm that access does not show.
	warnings []string
}

func newPlanner(cmd *cobra.Command, a *app.App) *planner {
	p := &planner{app: a, source: realmsource.ServerFlags(cmd)}
	cmd.Flags().BoolVar(&p.prune, "prune", false, "also remove what the file does not list, except what users own or may share")
	return p
}

// open reads the file, and then asks for the admin's login.
func (p *planner) open(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return app.UsageError(cmd, "give one file: the rules from \"realm export\", a client's authorization settings, or a whole realm")
	}
	p.path = args[0]
	file, err := p.source.ReadImportable(p.app, p.path)
	if err != nil {
		return err
	}
	// Bare settings are read as those of the client that they name, whichever client they go to.
	chosen := ""
	if !file.Lacks.Clients {
		chosen = p.source.Client(p.app, file)
	}
	named, err := eval.ChooseServer(file, chosen)
	if err == nil && named.AuthorizationSettings == nil {
		err = fmt.Errorf("client %s has no authorizationSettings, so the file does not say what its rules should be", eval.Quote(named.ClientID))
	}
	if err == nil {
		err = rules.CheckKeys(named.AuthorizationSettings)
	}
	if err == nil {
		p.wanted, err = rules.Of(file, chosen)
	}
	if err == nil && !file.Literal {
		err = eval.CheckFilled(p.wanted)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", p.path, err)
	}
	if p.server, err = p.source.Admin(cmd.Context(), p.app); err != nil {
		return err
	}
	if file.Name != "" && file.Name != p.server.Realm {
		p.app.Log.Warn(fmt.Sprintf("the file is for the realm %s, and it is compared with %s", eval.Quote(file.Name), eval.Quote(p.server.Realm)))
	}
	// The file's word beats KEYCLOAK_RESOURCE_SERVER_ID, which may be left over from another service.
	p.server.Client = cmp.Or(p.server.Client, named.ClientID)
	if named.ClientID != "" && named.ClientID != p.server.Client {
		p.app.Log.Warn(fmt.Sprintf("the file is for the client %s, and --client sends it to %s", eval.Quote(named.ClientID), eval.Quote(p.server.Client)))
	}
	return nil
}

// read returns the realm as it is now, and settles which resource server is meant.
func (p *planner) read(ctx context.Context) (*export.Realm, error) {
	realm, err := realmsource.ReadServer(ctx, p.server)
	if err != nil {
		return nil, err
	}
	server, err := eval.ChooseServer(realm, cmp.Or(p.server.Client, p.source.Client(p.app, realm)))
	if err != nil {
		return nil, err
	}
	p.server.Client = server.ClientID
	return realm, nil
}

func (p *planner) propose(ctx context.Context, realm *export.Realm) (*proposal, error) {
	client := p.server.Client
	current, err := rules.Of(realm, client)
	if err != nil {
		return nil, fmt.Errorf("the server's rules: %w", err)
	}
	wanted, err := rules.Resolve(p.wanted, realm, client)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.path, err)
	}
	out := &proposal{realm: realm, client: client, prune: p.prune}
	server, err := eval.ChooseServer(realm, client)
	if err != nil {
		return nil, err
	}
	out.Plan, err = change.Make(ctx, current, wanted, server.Sharing, p.prune)
	if _, unsafe := errors.AsType[*change.UnsafeError](err); unsafe {
		out.unsafe = fmt.Errorf("this plan cannot be applied safely: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", p.path, err)
	}
	for _, step := range out.Steps {
		if policy, ok := step.After.(*export.Policy); ok {
			if err := rules.CheckWritable(policy); err != nil {
				return nil, fmt.Errorf("%s: %w", p.path, err)
			}
		}
	}
	out.warnings = warningsOf(current, out.Result)
	out.id = planID(realm.Name, client, current, out.Steps)
	if len(out.Steps) > 0 {
		out.access, err = p.compare(ctx, rules.With(realm, client, current), rules.With(realm, client, out.Result))
		if err != nil {
			return nil, err
		}
	}
	return out, nil
}

func (p *planner) compare(ctx context.Context, before, after *export.Realm) (*grants.Diff, error) {
	source := p.source.For(p.server.Client)
	source.SampleObjects = true
	next, err := source.Compile(p.app, after)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", p.path, err)
	}
	source.Lenient = true // the file may be what mends the server's rules
	old, err := source.Compile(p.app, before)
	if err != nil {
		return nil, fmt.Errorf("the server's rules: %w", err)
	}
	return grants.Compare(ctx, old, next)
}

// planID leaves out the users' resources that the plan does not touch, which come and go while it
// waits for its review.
func planID(realm, client string, current *export.Settings, steps []change.Step) string {
	hash := sha256.New()
	_, _ = fmt.Fprintf(hash, "%q\n%s", realm, export.FormatRules(client, rules.WithoutUsersResources(current)))
	_ = json.NewEncoder(hash).Encode(steps) // plain data always encodes
	return hex.EncodeToString(hash.Sum(nil)[:8])
}

// unlisted returns what stays on the server although the file does not list it, without objects
// and users' resources, of which there can be thousands.
func (p *proposal) unlisted() []change.Step {
	return slices.DeleteFunc(slices.Clone(p.Kept), func(step change.Step) bool {
		resource, ok := step.Before.(*export.Resource)
		return ok && (resource.Owner.Name != "" || resource.IsObject())
	})
}
