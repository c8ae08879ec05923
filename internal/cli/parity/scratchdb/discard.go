package scratchdb

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/base/settings"
)

// DiscardVariable tells a runner that nobody reads what it stores, so it need not load a driver.
const DiscardVariable = "RBAC_PARITY_MONGODB_DISCARDS"

// The parts of MongoDB's wire protocol that a reply needs.
const (
	opReply    = 1
	opQuery    = 2004 // a driver's first greeting
	opMsg      = 2013
	moreToCome = 1 << 1 // the sender wants no reply
	maxMessage = 48_000_000
)

// A Discard stands in for MongoDB in a run without one. A helper given no URI may fall back to
// the developer's own database, and one given a dead port waits for it at every check. So this
// holds a loopback port, says yes to everything, and keeps nothing.
type Discard struct {
	address string
	stop    context.CancelFunc
}

// StartDiscard listens. The caller must Close it.
func StartDiscard() (*Discard, error) {
	yes, err := bson.Marshal(bson.M{
		"ok": 1, "n": 1, "ismaster": true, "isWritablePrimary": true, "minWireVersion": 0, "maxWireVersion": 21,
		"maxBsonObjectSize": 16 << 20, "maxMessageSizeBytes": maxMessage, "maxWriteBatchSize": 100_000,
	})
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
				for acknowledge(conn, yes) {
				}
			}()
		}
	}()
	return &Discard{listener.Addr().String(), stop}, nil
}

// Close drops every connection.
func (d *Discard) Close() { d.stop() }

// Settings name a scratch database too, for a helper that has a fixed address.
func (d *Discard) Settings() map[string]string {
	const name = Prefix + "discarded"
	return map[string]string{
		settings.MongoURI: "mongodb://" + d.address + "/" + name, DiscardVariable: "true",
		settings.MongoDB: name, settings.MongoDatabase: name, settings.AuditCollection: collection,
	}
}

// acknowledge answers one message with the document, and reports whether another may follow.
func acknowledge(conn io.ReadWriter, document []byte) bool {
	var in struct{ Length, ID, ReplyTo, Op, Flags uint32 }
	if binary.Read(conn, binary.LittleEndian, &in) != nil || (in.Op != opQuery && in.Op != opMsg) {
		return false
	}
	rest := int64(in.Length) - int64(binary.Size(in))
	if rest < 0 || rest > maxMessage {
		return false
	}
	if _, err := io.CopyN(io.Discard, conn, rest); err != nil {
		return false
	}
	op, preamble := uint32(opMsg), make([]byte, 5) // no flags, and one section of kind 0
	if in.Op == opQuery {
		op, preamble = opReply, binary.LittleEndian.AppendUint32(make([]byte, 16), 1) // no cursor, and one document
	} else if in.Flags&moreToCome != 0 {
		return true
	}
	length := uint32(16 + len(preamble) + len(document)) //nolint:gosec // The document is ours, and small.
	header, _ := binary.Append(nil, binary.LittleEndian, []uint32{length, 0, in.ID, op})
	_, err := conn.Write(slices.Concat(header, preamble, document))
	return err == nil
}
