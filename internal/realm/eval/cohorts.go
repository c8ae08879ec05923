package eval

import (
	"cmp"
	"encoding/binary"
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

	roles   map[Role]int
	groups  map[string]int
	numbers map[string]int // by key
}

// NewCohorts starts with no cohort.
func (m *Model) NewCohorts() *Cohorts {
	c := &Cohorts{model: m, leaves: newLeafIndex(m), parties: m.parties(), roles: map[Role]int{}, groups: map[string]int{}, numbers: map[string]int{}}
	c.claims = c.personalClaims()
	return c
}

// Of returns the number of a user's cohort. The user must be one that Model.LookupUser returned.
func (c *Cohorts) Of(user *export.User) int { return number(c.numbers, string(c.key(user))) }

func number[T comparable](numbers map[T]int, value T) int {
	n, ok := numbers[value]
	if !ok {
		n = len(numbers)
		numbers[value] = n
	}
	return n
}

func (c *Cohorts) key(user *export.User) []byte {
	switch {
	case !bool(user.Enabled):
		return []byte("disabled")
	case user.ServiceAccountClientID != "", c.leaves.naming(user) != nil, c.isParty(user):
		return []byte("alone " + user.Username)
	}
	key := append(make([]byte, 0, 64), "like "...)
	key = appendSet(key, c.roles, DirectRoles(user))
	key = appendSet(key, c.groups, user.Groups)
	for _, claim := range c.claims {
		key = appendTexts(key, claim.effect(c.model, user))
	}
	return key
}

func (c *Cohorts) isParty(user *export.User) bool {
	return len(c.parties) > 0 && (c.parties[lowerName(user)] != nil || c.parties[userID(user)] != nil)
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
	votes   map[string]string // by input
}

// effect returns a text that users share only if the claim does the same for them, given that they
// have the same roles and groups.
func (p *personalClaim) effect(m *Model, user *export.User) string {
	input := string(appendTexts([]byte("input"), p.input(user)...))
	if p.readers == nil || input == "input" { // without a value, the user's groups may give one
		return input
	}
	votes, ok := p.votes[input]
	if !ok {
		s := &Subject{User: user, Claims: map[string]any{}, issuer: m.Issuer, doubts: map[string]string{}, unordered: map[string]bool{}}
		m.apply(s, p.mapper, nil)
		e, text := Evaluation{model: m, subject: s}, []byte("votes")
		for _, reader := range p.readers {
			v := e.test(reader)
			text = appendTexts(append(text, byte(v.verdict), byte(v.throws)), v.why, v.fault)
		}
		votes = string(text)
		p.votes[input] = votes
	}
	return votes
}

func (c *Cohorts) personalClaims() (claims []*personalClaim) {
	var mappers []export.Mapper
	writers, anyRoot := map[string]int{}, false
	for _, scope := range c.model.Issuer.Scopes {
		for _, mapper := range scope.Mappers {
			mappers = append(mappers, mapper)
			writers[rootWritten(mapper)]++
			anyRoot = anyRoot || strings.Contains(rootWritten(mapper), "${client_id}")
		}
	}
	for _, mapper := range mappers {
		claim, root := &personalClaim{mapper: mapper, input: personalInput(mapper), votes: map[string]string{}}, rootWritten(mapper)
		for _, p := range c.leaves.others {
			if p.Type == TypeRegex && p.Doubt == "" && p.mayRead(root) {
				claim.readers = append(claim.readers, p)
			}
		}
		switch {
		case claim.input == nil:
			continue
		case c.leaves.groups[root] != nil, slices.Contains([]string{"realm_access", "resource_access", "azp", "scope"}, root),
			root == "sub" && mapper.Type != subMapper:
			claim.readers = nil // more than regex policies read it
		case claim.readers == nil:
			continue
		case writers[root] > 1, anyRoot, strings.HasPrefix(root, "kc."), strings.EqualFold(mapper.Config["aggregate.attrs"], "true"):
			claim.readers = nil // more than the user's data goes into it
		}
		claims = append(claims, claim)
	}
	return claims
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
	for _, r := range m.Resources {
		if r.Owner != "" {
			parties[r.Owner] = append(parties[r.Owner], r.Name)
		}
	}
	return parties
}
