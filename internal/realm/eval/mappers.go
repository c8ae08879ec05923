package eval

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/realm/export"
)

// The mapper types that bear on roles, groups and attributes.
const (
	RealmRoleMapper      = "oidc-usermodel-realm-role-mapper"
	ClientRoleMapper     = "oidc-usermodel-client-role-mapper"
	HardcodedRoleMapper  = "oidc-hardcoded-role-mapper"
	RoleNameMapper       = "oidc-role-name-mapper"
	GroupMapper          = "oidc-group-membership-mapper"
	AttributeMapper      = "oidc-usermodel-attribute-mapper"
	PropertyMapper       = "oidc-usermodel-property-mapper"
	HardcodedClaimMapper = "oidc-hardcoded-claim-mapper"
)

const (
	subMapper             = "oidc-sub-mapper"
	fullNameMapper        = "oidc-full-name-mapper"
	sessionNoteMapper     = "oidc-usersessionmodel-note-mapper"
	audienceResolveMapper = "oidc-audience-resolve-mapper"
	originsMapper         = "oidc-allowed-origins-mapper"
	acrMapper             = "oidc-acr-mapper"
	addressMapper         = "oidc-address-mapper"

	inAccessToken = "access.token.claim"
	claimName     = "claim.name"
	multivalued   = "multivalued"
	jsonType      = "jsonType.label"
	userAttribute = "user.attribute"
	sessionNote   = "user.session.note"
)

// obeysSetting reports whether a type of mapper is known to run only if its config turns it on.
func obeysSetting(kind string, lightweight bool) bool {
	switch kind {
	case RealmRoleMapper, ClientRoleMapper, GroupMapper, AttributeMapper, PropertyMapper, HardcodedClaimMapper,
		subMapper, fullNameMapper, sessionNoteMapper:
		return true
	}
	return lightweight && fixedClaim(kind) != ""
}

// fixedClaim names the one claim written by a built-in mapper that we do not simulate.
func fixedClaim(kind string) string {
	switch kind {
	case "oidc-audience-mapper", audienceResolveMapper:
		return "aud"
	case originsMapper:
		return "allowed-origins"
	case acrMapper:
		return "acr"
	case addressMapper:
		return "address"
	case "oidc-amr-mapper":
		return "amr"
	case "oidc-sha256-pairwise-sub-mapper":
		return "sub"
	case "oidc-nonce-backwards-compatible-mapper":
		return "nonce"
	case "oidc-session-state-mapper":
		return "session_state"
	case "oidc-organization-membership-mapper", "oidc-organization-group-membership-mapper":
		return "organization"
	}
	return ""
}

// mint simulates the access token that the subject gets from a client.
func (m *Model) mint(s *Subject, issuer *Issuer) {
	s.issuer, s.Claims = issuer, map[string]any{"typ": "Bearer", "azp": issuer.Client.ClientID}
	s.doubts, s.unordered = map[string]string{}, map[string]bool{}
	if found := placeholderIn(issuer.Client.ClientID); found != "" {
		s.doubts["azp"] = unfilledText("the client's id", found)
	}
	var words []string
	var mappers []export.Mapper
	for i := range issuer.Scopes {
		if scope := &issuer.Scopes[i]; scope.AppliesTo(s.Held) {
			mappers = append(mappers, scope.Mappers...)
			if scope.Listed {
				words = append(words, scope.Name)
			}
		}
	}
	s.Claims["scope"] = strings.Join(words, " ")
	if s.User.ServiceAccountClientID != "" { // a token without a session always has sub
		m.mapID(s, export.Mapper{}, "sub")
	}
	roles := s.rolesToMap(mappers)
	for _, mapper := range mappers {
		m.apply(s, mapper, roles)
	}
	m.stripAdminRoles(s)
	s.readRoles()
}

// mapperRole reads a role as mappers name it: "name" or "client.name".
func mapperRole(text string) Role {
	if i := strings.LastIndex(text, "."); i >= 0 {
		return Role{text[:i], text[i+1:]}
	}
	return Role{Name: text}
}

// rolesToMap returns the role names, by client, that the role mappers get to see.
func (s *Subject) rolesToMap(mappers []export.Mapper) map[string][]string {
	roles := maps.Clone(s.Held)
	maps.DeleteFunc(roles, func(role Role, _ bool) bool { return s.issuer.Reach != nil && !s.issuer.Reach[role] })
	renamed := map[Role]bool{}
	for _, mapper := range mappers {
		if mapper.Type != RoleNameMapper {
			continue
		}
		from, to := mapperRole(mapper.Config["role"]), mapperRole(mapper.Config["new.role.name"])
		if renamed[from] || renamed[to] && roles[from] {
			s.rolesDoubt = "role name mappers overlap, and Keycloak runs them in no fixed order"
		}
		renamed[from] = true
		if roles[from] {
			delete(roles, from)
			roles[to], renamed[to] = true, true
		}
	}
	for _, mapper := range mappers {
		if mapper.Type == HardcodedRoleMapper {
			roles[mapperRole(mapper.Config["role"])] = true
		}
	}
	byClient := map[string][]string{}
	for _, role := range roles.Sorted() {
		byClient[role.Client] = append(byClient[role.Client], role.Name)
	}
	return byClient
}

// apply runs one mapper. If it reads the user's own data, personalInput must say so.
func (m *Model) apply(s *Subject, mapper export.Mapper, roles map[string][]string) {
	config := mapper.Config
	switch mapper.Type {
	case HardcodedRoleMapper, RoleNameMapper:
	case RealmRoleMapper:
		s.mapRoles(mapper, config[claimName], config["usermodel.realmRoleMapping.rolePrefix"], roles[""])
	case ClientRoleMapper:
		s.mapClientRoles(mapper, roles)
	case GroupMapper:
		values := make([]string, len(s.Groups))
		for i, group := range s.Groups {
			if values[i] = group.Name; config["full.path"] == "true" {
				values[i] = group.Path
			}
		}
		s.write(mapper, config[claimName], claimValues{texts: values, list: true, unordered: true})
	case AttributeMapper:
		s.write(mapper, config[claimName], s.attribute(config))
	case PropertyMapper:
		m.mapProperty(s, mapper)
	case HardcodedClaimMapper:
		if value, ok := config["claim.value"]; ok {
			s.write(mapper, config[claimName], claimValues{texts: []string{value}})
		}
	case subMapper:
		m.mapID(s, mapper, "sub")
	case fullNameMapper:
		s.write(mapper, "name", single(strings.TrimSpace(s.User.FirstName+" "+s.User.LastName)))
	case sessionNoteMapper:
		s.mapSessionNote(mapper)
	default:
		why := fmt.Sprintf("mapper %s has the type %s, which only the server can run", Quote(mapper.Name), Quote(mapper.Type))
		if mapper.Type == unfilledMapper {
			why = config[unfilledMapper]
		}
		if claim := cmp.Or(config[claimName], fixedClaim(mapper.Type)); claim != "" {
			s.doubt(claim, why)
		} else {
			s.allDoubt = why
		}
	}
}

func (s *Subject) mapClientRoles(mapper export.Mapper, roles map[string][]string) {
	const placeholder = "${client_id}"
	only := mapper.Config["usermodel.clientRoleMapping.clientId"]
	for _, client := range slices.Sorted(maps.Keys(roles)) {
		if client == "" || only != "" && client != only {
			continue
		}
		prefix := mapper.Config["usermodel.clientRoleMapping.rolePrefix"]
		if only == "" {
			prefix = strings.ReplaceAll(prefix, placeholder, client)
		}
		escaped := strings.ReplaceAll(strings.ReplaceAll(client, `\`, `\\`), ".", `\.`)
		s.mapRoles(mapper, strings.ReplaceAll(mapper.Config[claimName], placeholder, escaped), prefix, roles[client])
	}
}

func (s *Subject) mapRoles(mapper export.Mapper, claim, prefix string, names []string) {
	values := claimValues{list: mapper.Config[multivalued] == "true", unordered: true}
	for _, name := range names {
		values.texts = append(values.texts, prefix+name)
	}
	s.write(mapper, claim, values)
	if s.rolesDoubt != "" {
		s.doubt(claim, s.rolesDoubt)
	}
}

func (s *Subject) mapSessionNote(mapper export.Mapper) {
	switch note := mapper.Config[sessionNote]; {
	case s.User.ServiceAccountClientID == "" && slices.Contains([]string{"client_id", "clientId", "clientHost", "clientAddress"}, note):
	case note == "client_id":
		s.write(mapper, mapper.Config[claimName], single(s.User.ServiceAccountClientID))
	default:
		s.doubt(mapper.Config[claimName], fmt.Sprintf("mapper %s reads the login session", Quote(mapper.Name)))
	}
}

func (m *Model) mapID(s *Subject, mapper export.Mapper, claim string) {
	s.write(mapper, claim, single(UserID(s.User)))
	if s.User.ID == "" {
		s.doubt(claim, "the user's id is not in the file, so only the server knows it")
	}
}

func propertyName(mapper export.Mapper) string {
	name := mapper.Config[userAttribute]
	if name == "" {
		return ""
	}
	return strings.ToLower(name[:1]) + name[1:]
}

func (m *Model) mapProperty(s *Subject, mapper export.Mapper) {
	claim, name := mapper.Config[claimName], propertyName(mapper)
	switch name {
	case "id":
		m.mapID(s, mapper, claim)
	case "emailVerified":
		s.write(mapper, claim, single(fmt.Sprint(s.User.EmailVerified)))
	case "enabled":
		s.write(mapper, claim, single(fmt.Sprint(s.User.Enabled)))
	case "createdTimestamp", "federationLink", "serviceAccountClientLink", "lastModifiedTimestamp":
		s.doubt(claim, fmt.Sprintf("mapper %s reads the user's %s, which only the server has", Quote(mapper.Name), name))
	default:
		value, _ := profileField(s.User, name)
		s.write(mapper, claim, single(value))
	}
}

// profileField returns one of the fields that count both as properties and as attributes.
func profileField(user *export.User, name string) (value string, ok bool) {
	switch name {
	case "username":
		return lowerName(user), true
	case "email":
		return strings.ToLower(user.Email), true
	case "firstName":
		return user.FirstName, true
	case "lastName":
		return user.LastName, true
	}
	return "", false
}

// attribute returns the user's values of an attribute or, if there are none, those of the user's
// groups. If the mapper aggregates attributes, it returns both.
func (s *Subject) attribute(config export.Config) claimValues {
	name, all := config[userAttribute], strings.EqualFold(config["aggregate.attrs"], "true")
	values := claimValues{texts: s.User.Attributes[name]}
	if field, ok := profileField(s.User, name); ok {
		values = single(field)
	}
	values.list = config[multivalued] == "true"
	if len(values.texts) > 0 && !all {
		return values
	}
	texts, sources := slices.Clone(values.texts), map[string]bool{}
	for _, group := range s.Groups {
		for ; group != nil; group = group.Parent {
			if own := group.Attributes[name]; len(own) > 0 {
				texts, sources[strings.Join(own, "\x00")] = append(texts, own...), true
				if !all {
					break
				}
			}
		}
	}
	if len(sources) > 1 && !all {
		s.doubt(config[claimName], "several of the user's groups have the attribute "+Quote(name)+", and Keycloak takes any one")
	}
	slices.Sort(texts)
	values.texts, values.unordered = slices.Compact(texts), true
	return values
}
