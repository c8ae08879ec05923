package matrixcmd

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/umaauthz/rbac/internal/matrix"
	"github.com/umaauthz/rbac/internal/textfile"
)

const maxRealmFile = 256 << 20

// An export is a realm, one client, or a client's authorization settings.
type export struct {
	Clients   []export `json:"clients"`
	ClientID  string   `json:"clientId"`
	Settings  *export  `json:"authorizationSettings"`
	Resources []struct {
		Name   string
		Scopes []struct{ Name string }
	} `json:"resources"`
}

// readRealmPairs takes the client of that id, else the only resource server, else the usual one.
func readRealmPairs(path, client, usual string) (matrix.Pairs, error) {
	text, err := textfile.Read(path, maxRealmFile)
	if err != nil {
		return nil, err
	}
	var file export
	var syntax *json.SyntaxError
	if err := json.Unmarshal(text, &file); errors.As(err, &syntax) {
		line, column := textfile.Position(text, int(syntax.Offset)-1)
		return nil, fmt.Errorf("%s: line %d, column %d: not JSON: %w", path, line, column, err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: is JSON, but not the export of one realm", path)
	}
	if file.Resources != nil {
		return file.pairs(), nil
	}
	servers := map[string]*export{}
	for _, c := range append(file.Clients, file) {
		if c.Settings != nil {
			servers[c.ClientID] = c.Settings
		}
	}
	ids := slices.Sorted(maps.Keys(servers))
	if len(ids) == 0 {
		return nil, fmt.Errorf("%s: no client in it has authorizationSettings; export the realm with its clients", path)
	}
	if len(ids) == 1 {
		usual = ids[0]
	}
	if server := servers[cmp.Or(client, usual)]; server != nil {
		return server.pairs(), nil
	}
	return nil, fmt.Errorf("%s: choose its resource server with --client: %.500s", path, strings.Join(ids, ", "))
}

func (e *export) pairs() matrix.Pairs {
	pairs := matrix.Pairs{}
	for _, resource := range e.Resources {
		scopes := pairs[resource.Name]
		for _, scope := range resource.Scopes {
			scopes = append(scopes, scope.Name)
		}
		pairs[resource.Name] = scopes
	}
	return pairs
}
