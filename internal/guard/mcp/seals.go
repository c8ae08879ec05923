package mcp

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"hash"
	"net/http"
	"strings"
	"sync"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// A purpose is the kind of id that a seal is for. Its text is part of the seal's format, version 1.
type purpose string

const (
	forSession purpose = "session 1"
	forEvent   purpose = "event 1"
	forTask    purpose = "task 1"
)

const tagBytes = 16

// A sealer makes tags that only a holder of its key can make.
type sealer struct{ macs sync.Pool }

func newSealer(key []byte) *sealer {
	return &sealer{sync.Pool{New: func() any { return hmac.New(sha256.New, key) }}}
}

func (s *sealer) tag(parts ...string) string {
	text := make([]byte, 0, 256)
	for _, part := range parts {
		text = append(binary.AppendUvarint(text, uint64(len(part))), part...)
	}
	mac := s.macs.Get().(hash.Hash)
	defer s.macs.Put(mac)
	mac.Reset()
	mac.Write(text)
	return base64.RawURLEncoding.EncodeToString(mac.Sum(text[:0])[:tagBytes])
}

// seal returns the id as the caller gets it: with a dot and a tag that names the caller as its owner.
func (x *exchange) seal(what purpose, id string) string {
	holder := ""
	switch {
	case x.caller.Subject == "":
		holder = x.request.Token // Nothing else tells its holder from others.
	case what != forTask:
		holder = x.caller.Client // One of a user's agents must not act in another's session.
	}
	return id + "." + x.seals.tag(string(what), x.rules.URL, x.caller.Issuer, x.caller.Subject, holder, id)
}

// unseal returns the server's id, if the caller owns it.
func (x *exchange) unseal(what purpose, sealed string) (id string, ok bool) {
	id = sealed[:max(0, strings.LastIndexByte(sealed, '.'))]
	return id, hmac.Equal([]byte(sealed), []byte(x.seal(what, id)))
}

// openSeals takes the seals off the ids in the request, and refuses it if one is not the caller's.
func (x *exchange) openSeals() *refusal {
	for _, sealed := range [...]struct {
		header string
		what   purpose
	}{{sessionHeader, forSession}, {lastEventHeader, forEvent}} {
		sent := x.header[sealed.header]
		if len(sent) == 0 || sent[0] == "" {
			continue
		}
		id, ok := x.unseal(sealed.what, sent[0])
		if !ok { // A 404 makes a client start a new session.
			return withStatus(http.StatusNotFound,
				"the session is unknown or someone else's; if it was opened on another replica, all need the same "+settings.MCPSessionKey)
		}
		x.header.Set(sealed.header, id)
	}
	if x.r.Method != http.MethodPost {
		return nil
	}
	return x.openTasks()
}
