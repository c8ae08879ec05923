package eval

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// Cohorts sorts a model's users into sets that have the same roles and groups, and that no policy can
// tell apart. All users of a cohort get the same verdict on every pair, so one evaluation serves them
// all. It is not safe for concurrent use.
type Cohorts struct {
	model   *Model
	leaves  *leafIndex
	claims  []*personalClaim
	parties map[string][]string
	// lean is the model's Issuer without the mappers of users' own data that no policy reads.
	lean *Issuer

	roles   map[Role]int
	groups  map[string]int
	numbers map[string]int // by key
	lastKey []byte
}

// NewCohorts starts with no cohort.
func (m *Model) NewCohorts() *Cohorts {
	c := &Cohorts{model: m, leaves: newLeafIndex(m), parties: m.parties(), roles: map[Role]int{}, groups: map[string]int{}, numbers: map[string]int{}}
	c.sortMappers()
	return c
}

// Simulate is like Model.Simulate, but quicker, because the token may lack claims that bear on no verdict.
func (c *Cohorts) Simulate(user *export.User) *Subject {
	if user.ServiceAccountClientID != "" || c.isParty(user) {
		return c.model.Simulate(user, nil)
	}
	return c.model.Simulate(user, c.lean)
}

// Of returns the number of a user's cohort. The user must be one that Model.LookupUser returned.
func (c *Cohorts) Of(user *export.User) int {
	c.lastKey = c.appendKey(c.lastKey[:0], user)
	if n, ok := c.numbers[string(c.lastKey)]; ok {
		return n
	}
	return number(c.numbers, string(c.lastKey))
}

func number[T comparable](numbers map[T]int, value T) int {
	n, ok := numbers[value]
	if !ok {
		n = len(numbers)
		numbers[value] = n
	}
	return n
}

func (c *Cohorts) appendKey(key []byte, user *export.User) []byte {
	switch {
	case !bool(user.Enabled):
		return append(key, "disabled"...)
	case user.ServiceAccountClientID != "", c.leaves.naming(user) != nil, c.isParty(user):
		return append(key, "alone "+user.Username...)
	}
	key = append(key, "like "...)
	key = appendSet(key, c.roles, DirectRoles(user))
	key = appendSet(key, c.groups, user.Groups)
	for _, claim := range c.claims {
		key = appendTexts(key, claim.effect(c.model, user))
	}
	return key
}

func (c *Cohorts) isParty(user *export.User) bool {
	return len(c.parties) > 0 && (c.parties[lowerName(user)] != nil || c.parties[UserID(user)] != nil)
}

func appendSet[T comparable](key []byte, numbers map[T]int, values []T) []byte {
	set := make([]int, 0, 16)
	for _, value := range values {
		set = append(set, number(numbers, value))
	}
	slices.Sort(set)
	for _, n := range set {
		key = append(strconv.AppendInt(key, int64(n), 36), ',')
	}
	return append(key, ';')
}

func appendTexts(key []byte, texts ...string) []byte {
	for _, text := range texts {
		key = append(binary.AppendUvarint(key, uint64(len(text))), text...)
	}
	return key
}

// A personalClaim is a claim that a mapper takes from the user's own data, and that bears on decisions.
type personalClaim struct {
	mapper export.Mapper
	input  func(*export.User) []string
	// If readers is set, only those regex policies read the claim, and only this mapper writes it. Users
	// with different values, such as addresses in one domain, are then alike if the votes are.
	readers []*Policy
	votes   map[string]string // for the first inputs met; a department repeats, an address never
	token   Subject           // holds only this claim
}

const maxRememberedInputs = 1000

// effect returns a text that users share only if the claim does the same for them, given that they
// have the same roles and groups.
func (p *personalClaim) effect(m *Model, user *export.User) string {
	values := p.input(user)
	input := string(appendTexts(append(make([]byte, 0, 64), "input"...), values...))
	if p.readers == nil || len(values) == 0 { // without a value, the user's groups may give one
		return input
	}
	if votes, ok := p.votes[input]; ok {
		return votes
	}
	s := &p.token
	s.User = user
	clear(s.Claims)
	clear(s.doubts)
	clear(s.unordered)
	m.apply(s, p.mapper, nil)
	e, votes := Evaluation{model: m, subject: s}, append(make([]byte, 0, 64), "votes"...)
	for _, reader := range p.readers {
		v := e.test(reader)
		votes = appendTexts(append(votes, byte(v.verdict), byte(v.throws)), v.why, v.fault)
	}
	if len(p.votes) < maxRememberedInputs {
		p.votes[input] = string(votes)
	}
	return string(votes)
}

// sortMappers finds the mappers by which users of the same roles and groups can differ, and those that
// can be left out.
func (c *Cohorts) sortMappers() {
	issuer := c.model.Issuer
	writers, anyRoot := map[string]int{}, false
	for _, scope := range issuer.Scopes {
		for _, mapper := range scope.Mappers {
			writers[rootWritten(mapper)]++
			anyRoot = anyRoot || strings.Contains(rootWritten(mapper), "${client_id}")
		}
	}
	c.lean = new(*issuer)
	c.lean.Scopes = slices.Clone(issuer.Scopes)
	for i, scope := range issuer.Scopes {
		c.lean.Scopes[i].Mappers = nil
		for _, mapper := range scope.Mappers {
			root, input := rootWritten(mapper), personalInput(mapper)
			readers := slices.DeleteFunc(slices.Clone(c.leaves.others), func(p *Policy) bool {
				return p.Type != TypeRegex || p.Doubt != "" || !p.mayRead(root)
			})
			switch {
			case c.leaves.groups[root] != nil, slices.Contains([]string{"realm_access", "resource_access", "azp", "scope"}, root),
				root == "sub" && mapper.Type != subMapper:
				readers = nil // more than regex policies read it
			case len(readers) == 0 && input != nil:
				continue
			case writers[root] > 1, anyRoot, strings.HasPrefix(root, "kc."), strings.EqualFold(mapper.Config["aggregate.attrs"], "true"):
				readers = nil // more than the user's data goes into it
			}
			c.lean.Scopes[i].Mappers = append(c.lean.Scopes[i].Mappers, mapper)
			if input != nil {
				c.claims = append(c.claims, &personalClaim{mapper, input, readers, map[string]string{},
					Subject{Claims: map[string]any{}, issuer: issuer, doubts: map[string]string{}, unordered: map[string]bool{}}})
			}
		}
	}
}

func claimRoot(claim string) string { return append(splitClaim(claim), "")[0] }

// rootWritten names the top-level claim that a mapper writes.
func rootWritten(mapper export.Mapper) string {
	switch mapper.Type {
	case subMapper:
		return "sub"
	case fullNameMapper:
		return "name"
	}
	return claimRoot(cmp.Or(mapper.Config[claimName], fixedClaim(mapper.Type)))
}

// mayRead reports whether a regex policy's vote can depend on a top-level claim.
func (p *Policy) mayRead(root string) bool {
	return slices.ContainsFunc([]string{p.Claim, claimRoot(p.Claim)}, func(read string) bool {
		return read == root || strings.HasPrefix(read, root+"[")
	})
}

// personalInput returns what a mapper reads of a person besides the sets of roles and groups, or nil.
// It must know every mapper that Model.apply runs.
func personalInput(mapper export.Mapper) func(*export.User) []string {
	name := mapper.Config[userAttribute]
	id := func(user *export.User) []string { return []string{user.ID, user.Username} }
	switch mapper.Type {
	case AttributeMapper:
		return func(user *export.User) []string {
			if field, ok := profileField(user, name); ok {
				return single(field).texts
			}
			return user.Attributes[name]
		}
	case PropertyMapper:
		if name = propertyName(mapper); name == "id" {
			return id
		}
		return func(user *export.User) []string {
			if name == "emailVerified" {
				return []string{strconv.FormatBool(bool(user.EmailVerified))}
			}
			field, _ := profileField(user, name)
			return []string{field}
		}
	case subMapper:
		return id
	case fullNameMapper:
		return func(user *export.User) []string { return []string{user.FirstName, user.LastName} }
	case GroupMapper:
		if rootWritten(mapper) == "azp" { // it takes the first group, so their order counts
			return func(user *export.User) []string { return user.Groups }
		}
	}
	return nil
}

// parties lists, by a user's name or id, the names of the resources that treat this user specially.
func (m *Model) parties() map[string][]string {
	parties := map[string][]string{}
	var accounts []string // no ticket is for one of these, and one of them owns the server's resources
	for _, name := range m.names {
		if m.users[name].ServiceAccountClientID != "" {
			accounts = append(accounts, name)
		}
	}
	for _, r := range m.Resources {
		special := slices.Collect(maps.Keys(r.tickets))
		if r.Owner != "" {
			special = append(special, r.Owner)
		}
		if r.ticketsUnread || len(r.shared) > 0 {
			special = append(special, accounts...)
		}
		for _, user := range special {
			parties[user] = append(parties[user], r.Name)
		}
	}
	return parties
}
