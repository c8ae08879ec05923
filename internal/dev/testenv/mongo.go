package testenv

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/umaauthz/rbac/internal/base/settings"
	"github.com/umaauthz/rbac/internal/dev/devserver"
)

// MongoDB is a database on a real MongoDB that belongs to one test.
type MongoDB struct {
	URI      string
	Database string
}

// Mongo returns a new database on the server that all tests share, and drops it
// when the test ends.
func Mongo(t testing.TB) *MongoDB {
	t.Helper()
	m := &MongoDB{URI: os.Getenv(devserver.EnvMongoURI), Database: uniqueName()}
	if m.URI == "" {
		Missing(t, "MongoDB", `"make test" starts one if it has mongod or micromamba; or set `+devserver.EnvMongoURI)
	}
	t.Cleanup(func() { m.command(t, m.Database, bson.D{{Key: "dropDatabase", Value: 1}}) })
	return m
}

// Env returns the settings that send audit events to the database.
func (m *MongoDB) Env() map[string]string {
	return map[string]string{settings.MongoURI: m.URI, settings.MongoDB: m.Database}
}

// Connect returns the database through a client that closes when the test ends.
func (m *MongoDB) Connect(t testing.TB) *mongo.Database {
	t.Helper()
	client, err := mongo.Connect(options.Client().ApplyURI(m.URI))
	must(t, err)
	t.Cleanup(func() {
		// The server may be dead or frozen by now.
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = client.Disconnect(ctx)
	})
	return client.Database(m.Database)
}

// command runs one command on a connection that it closes again.
func (m *MongoDB) command(t testing.TB, database string, command bson.D) {
	t.Helper()
	ctx, cancel := callContext()
	defer cancel()
	client, err := mongo.Connect(options.Client().ApplyURI(m.URI))
	must(t, err)
	err = client.Database(database).RunCommand(ctx, command).Err()
	must(t, errors.Join(err, client.Disconnect(ctx)))
}

// MongoProcess is a MongoDB that the test may break.
type MongoProcess struct {
	*MongoDB
	*Process
}

// MongoOption changes how PrivateMongo runs the server.
type MongoOption string

// WithAuth turns access control on. The URI then logs in as root.
const WithAuth MongoOption = "--auth"

// PrivateMongo starts a MongoDB for this test alone.
func PrivateMongo(t testing.TB, opts ...MongoOption) *MongoProcess {
	t.Helper()
	var flags []string
	for _, opt := range opts {
		flags = append(flags, string(opt))
	}
	p := Start(t, func(ctx context.Context, o devserver.Options) (*devserver.Server, error) {
		return devserver.StartMongo(ctx, o, flags...)
	})
	m := &MongoProcess{&MongoDB{URI: p.URL, Database: uniqueName()}, p}
	if slices.Contains(opts, WithAuth) {
		m.URI = m.addUser(t, "root") // MongoDB lets loopback make the first user
	}
	return m
}

// AddUser makes an account that may take only the given actions, such as
// "insert", in the test's database, and returns a URI that logs in as it.
func (m *MongoProcess) AddUser(t testing.TB, actions ...string) (uri string) {
	t.Helper()
	role := uniqueName()
	m.command(t, "admin", bson.D{
		{Key: "createRole", Value: role},
		{Key: "roles", Value: bson.A{}},
		{Key: "privileges", Value: bson.A{bson.M{"resource": bson.M{"db": m.Database, "collection": ""}, "actions": actions}}},
	})
	return m.addUser(t, role)
}

func (m *MongoProcess) addUser(t testing.TB, role string) (uri string) {
	t.Helper()
	user, password := uniqueName(), rand.Text()
	m.command(t, "admin", bson.D{
		{Key: "createUser", Value: user},
		{Key: "pwd", Value: password},
		{Key: "roles", Value: bson.A{role}},
	})
	return "mongodb://" + user + ":" + password + "@" + m.Addr + "/?authSource=admin"
}
