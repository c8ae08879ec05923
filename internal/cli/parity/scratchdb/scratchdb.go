// Package scratchdb lends a helper a MongoDB database of its own, so that the events of a
// parity run never reach the real audit trail.
package scratchdb

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/umaauthz/rbac/internal/base/safetext"
	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/umaauthz/audit/mongoaudit"
)

const (
	// Prefix starts the name of every scratch database.
	Prefix     = "rbacctl_parity_"
	collection = "parity_decisions"
	patience   = 10 * time.Second
	maxEvents  = 200_000
)

// A Server makes scratch databases.
type Server struct {
	uri    string
	client *mongo.Client
}

// Open checks the URI. The caller must Close the Server.
func Open(uri string) (*Server, error) {
	// The sink's messages, unlike the driver's, never quote a broken URI.
	if _, err := mongoaudit.New(mongoaudit.Config{URI: uri}); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.MongoURI, err)
	}
	s := &Server{uri: strings.TrimSpace(uri)}
	var err error
	if s.client, err = mongo.Connect(options.Client().SetServerSelectionTimeout(patience / 2).ApplyURI(s.uri)); err != nil {
		return nil, s.explain("connect", err)
	}
	return s, nil
}

// Close disconnects.
func (s *Server) Close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = s.client.Disconnect(ctx)
}

// Secrets are the parts of the URI that must not be shown.
func (s *Server) Secrets() []string {
	_, rest, _ := strings.Cut(s.uri, "://")
	at := strings.IndexByte(rest, '@')
	if at < 0 {
		return nil
	}
	_, password, _ := strings.Cut(rest[:at], ":")
	plain, _ := url.PathUnescape(password)
	return []string{"://" + rest[:at+1], password, plain}
}

func (s *Server) explain(action string, err error) error {
	return fmt.Errorf("MongoDB: %s: %s\nparity needs to create, read and drop databases named %s*; unset %s to compare the printed events only",
		action, safetext.Cut(safetext.Redact(err.Error(), s.Secrets()...), 300), Prefix, settings.MongoURI)
}

// A Database is one helper's trail for one scenario.
type Database struct {
	server *Server
	db     *mongo.Database
}

// Create makes an empty database. The caller must Drop it.
func (s *Server) Create(ctx context.Context) (*Database, error) {
	// Ctrl-C must not leave a database that nobody knows of.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	db := s.client.Database(Prefix + strings.ToLower(rand.Text()))
	if err := db.CreateCollection(ctx, collection); err != nil {
		return nil, s.explain("create a scratch database", err)
	}
	return &Database{s, db}, nil
}

// Drop removes the database, after Ctrl-C too.
func (d *Database) Drop(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	if err := d.db.Drop(ctx); err != nil {
		return d.server.explain("drop "+d.db.Name(), err)
	}
	return nil
}

// Settings point a helper at the database, in every way that it might choose one.
func (d *Database) Settings() map[string]string {
	return map[string]string{
		settings.MongoURI: redirect(d.server.uri, d.db.Name()),
		settings.MongoDB:  d.db.Name(), settings.MongoDatabase: d.db.Name(), settings.AuditCollection: collection,
	}
}

// redirect replaces the database that a URI names. The original database is still used for logging in.
func redirect(uri, database string) string {
	scheme, rest, _ := strings.Cut(uri, "://")
	rest, query, _ := strings.Cut(rest, "?")
	hosts, named, _ := strings.Cut(rest, "/")
	if named == "" {
		return uri
	}
	lower := strings.ToLower(query)
	byPassword := !strings.Contains(lower, "authmechanism=") || strings.Contains(lower, "authmechanism=scram")
	// With mongodb+srv the login database comes from DNS, and an option here would override it.
	if scheme == "mongodb" && strings.Contains(hosts, "@") && byPassword && !strings.Contains(lower, "authsource=") {
		query = strings.TrimPrefix(query+"&authSource="+named, "&")
	}
	return strings.TrimSuffix(scheme+"://"+hosts+"/"+database+"?"+query, "?")
}

// Events returns the documents of every collection, since a helper may have a fixed name for
// its own, as relaxed Extended JSON, oldest first.
func (d *Database) Events(ctx context.Context) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*patience)
	defer cancel()
	names, err := d.db.ListCollectionNames(ctx, bson.D{})
	var events []string
	for _, name := range names {
		found, readErr := read(ctx, d.db.Collection(name))
		events, err = append(events, found...), errors.Join(err, readErr)
	}
	if err != nil {
		return nil, d.server.explain("read the events back", err)
	}
	return events, nil
}

func read(ctx context.Context, from *mongo.Collection) ([]string, error) {
	oldestFirst := bson.D{{Key: "ts", Value: 1}, {Key: "_id", Value: 1}}
	cursor, err := from.Find(ctx, bson.D{}, options.Find().SetSort(oldestFirst).SetLimit(maxEvents))
	if err != nil {
		return nil, err
	}
	defer cursor.Close(ctx)
	var events []string
	for cursor.Next(ctx) {
		text, err := bson.MarshalExtJSON(cursor.Current, false, false)
		if err != nil {
			return nil, err
		}
		events = append(events, string(text))
	}
	return events, cursor.Err()
}
