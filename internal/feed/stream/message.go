package stream

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/base/textfile"
	"github.com/umaauthz/rbac/internal/feed"
)

const (
	version = 1
	// field is the one field of a stream entry.
	field = "signed"
	// purpose keeps a signature from being valid for any other use of the key.
	purpose = "umaauthz feed"

	maxMessageBytes = 64 << 20 // a checkpoint of a full ledger, with the largest rules
	maxRulesBytes   = 16 << 20
	// maxAge is how long a message is accepted. It must outlast checkpointEvery, since a reader that
	// starts replays what has followed the checkpoint.
	maxAge = 2 * time.Minute
)

// A message is an entry of the stream, or a checkpoint.
type message struct {
	Version int    `json:"version"`
	Relay   string `json:"relay"` // random, and new for each process
	// Seq counts the relay's entries from 1. A checkpoint has that of the last entry that it sums up.
	Seq    uint64      `json:"seq"`
	Update feed.Update `json:"update"`
	// Digest names the bytes of Update.Rules, which are left out if the relay has sent them before.
	Digest string `json:"digest,omitempty"`

	// Only a checkpoint has these: the id of entry Seq, and how far back its changes go.
	Position string    `json:"position,omitempty"`
	Since    time.Time `json:"since,omitzero"`
}

func streamKey(realm, resourceServer string) string {
	return "umaauthz:" + url.QueryEscape(realm) + ":" + url.QueryEscape(resourceServer) + ":feed"
}

func checkpointKey(stream, relay string) string { return stream + ":checkpoint:" + relay }

func digest(rules []byte) string {
	sum := sha256.Sum256(rules)
	return hex.EncodeToString(sum[:])
}

// signedBytes ties a body to the Valkey key that holds it, so that it cannot be moved to another
// stream, or between a stream and a checkpoint.
func signedBytes(key string, body []byte) []byte {
	return slices.Concat([]byte(purpose+"\x00"+key+"\x00"), body)
}

// seal returns the signature, followed by the message as JSON.
func seal(private ed25519.PrivateKey, key string, m *message) (string, error) {
	body, err := json.Marshal(m)
	if err != nil {
		return "", err
	}
	if ed25519.SignatureSize+len(body) > maxMessageBytes {
		return "", fmt.Errorf("a message is larger than the limit of %s; lower %s", textfile.Size(maxMessageBytes), settings.SyncLookback)
	}
	return string(ed25519.Sign(private, signedBytes(key, body))) + string(body), nil
}

var errSignature = errors.New("its signature fits no key in " + settings.SyncPublicKeys)

// unseal returns a message that a relay has recently signed for this key. It parses nothing before
// it has checked the signature.
func unseal(trusted []ed25519.PublicKey, key, sealed string, now time.Time) (*message, error) {
	if len(sealed) < ed25519.SignatureSize || len(sealed) > maxMessageBytes {
		return nil, errSignature
	}
	signature, body := []byte(sealed[:ed25519.SignatureSize]), []byte(sealed[ed25519.SignatureSize:])
	signed := signedBytes(key, body)
	if !slices.ContainsFunc(trusted, func(k ed25519.PublicKey) bool { return ed25519.Verify(k, signed, signature) }) {
		return nil, errSignature
	}
	var m message
	if err := json.Unmarshal(body, &m); err != nil || m.Version != version {
		return nil, fmt.Errorf("it is not in version %d of the format; upgrade this program", version)
	}
	switch sent := m.Update.Sent; {
	case sent.After(now.Add(feed.MaxLag)):
		return nil, fmt.Errorf("it is dated %s in the future; check the clocks", sent.Sub(now).Round(time.Second))
	case sent.Before(now.Add(-maxAge)):
		return nil, fmt.Errorf("it is more than %s old; check the clocks", maxAge)
	}
	return &m, nil
}
