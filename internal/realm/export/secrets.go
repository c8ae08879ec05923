package export

import (
	"slices"
	"strings"
)

// Secrets are what a stand-in server needs to log users and clients in. Never print them.
type Secrets struct {
	Passwords map[string]Password // by user name, in lower case
	Clients   map[string]string   // by client id; secrets that the console masked with asterisks are left out
}

// A Password is plain in an import file, and hashed in an export.
type Password struct {
	Value string
	// SecretData and CredentialData are Keycloak's JSON: the hash and salt, and the algorithm.
	SecretData, CredentialData string
}

type secretsDocument struct {
	Realm string
	Users []struct {
		Username    string
		Credentials []struct {
			Type, SecretData, CredentialData string
			Value                            text
		}
	}
	Clients, Applications, OAuthClients []clientSecret
}

type clientSecret struct {
	ClientID     string
	Name, Secret text
}

// ReadSecrets reads the passwords and client secrets of the realm that Read found at path.
// name is that realm's Name.
func ReadSecrets(path, name string, vars Vars) (*Secrets, error) {
	secrets := &Secrets{Passwords: map[string]Password{}, Clients: map[string]string{}}
	err := eachDocument(path, name, vars, func(doc secretsDocument) {
		if doc.Realm == name {
			secrets.add(doc)
		}
	})
	if err != nil {
		return nil, err
	}
	return secrets, nil
}

// eachDocument decodes the files of the realm that Read found at path once more, for fields that a Realm lacks.
func eachDocument[T any](path, name string, vars Vars, visit func(T)) error {
	return eachFile(path, name, func(text []byte) error {
		text, err := asJSON(text)
		if err == nil {
			text, err = vars.prepare(text)
		}
		if err != nil {
			return err
		}
		docs, err := decodeAll[T](text)
		for _, doc := range docs {
			visit(doc)
		}
		return err
	})
}

func (s *Secrets) add(doc secretsDocument) {
	for _, user := range doc.Users {
		for _, c := range user.Credentials {
			if c.Type == "password" || c.Type == "" {
				s.Passwords[strings.ToLower(user.Username)] = Password{string(c.Value), c.SecretData, c.CredentialData}
			}
		}
	}
	for _, old := range slices.Concat(doc.Applications, doc.OAuthClients) {
		old.ClientID = string(old.Name)
		doc.Clients = append(doc.Clients, old)
	}
	for _, client := range doc.Clients {
		if strings.Trim(string(client.Secret), "*") != "" {
			s.Clients[client.ClientID] = string(client.Secret)
		}
	}
}
