package testenv_test

import (
	"context"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/umaauthz/rbac/internal/dev/testenv"
)

func count(t *testing.T, m *testenv.MongoDB, patience time.Duration) (int64, error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	return m.Connect(t).Collection("c").CountDocuments(ctx, bson.M{})
}

func insert(t *testing.T, m *testenv.MongoDB) {
	t.Helper()
	_, err := m.Connect(t).Collection("c").InsertOne(t.Context(), bson.M{"n": 1})
	must(t, err)
}

func TestMongoIsDroppedAfterTheTest(t *testing.T) {
	var used *testenv.MongoDB
	t.Run("use", func(t *testing.T) {
		used = testenv.Mongo(t)
		insert(t, used)
	})
	if used == nil {
		t.SkipNow()
	}
	if n, err := count(t, used, time.Minute); n != 0 || err != nil {
		t.Errorf("got %d documents, %v", n, err)
	}
}

func TestPrivateMongo(t *testing.T) {
	m := testenv.PrivateMongo(t, testenv.WithAuth)
	writer := &testenv.MongoDB{URI: m.AddUser(t, "insert"), Database: m.Database}
	insert(t, writer)
	if _, err := count(t, writer, time.Minute); err == nil {
		t.Error("an account that may only insert could read")
	}

	for _, fault := range []struct {
		name       string
		start, end func()
	}{
		{"freeze", m.Freeze, m.Thaw},
		{"stop", m.Stop, func() { m.Restart(t) }},
		{"kill", m.Kill, func() { m.Restart(t) }},
	} {
		fault.start()
		if _, err := count(t, m.MongoDB, 500*time.Millisecond); err == nil {
			t.Errorf("%s: the server still answers", fault.name)
		}
		fault.end()
		if n, err := count(t, m.MongoDB, time.Minute); n != 1 || err != nil {
			t.Errorf("after %s: got %d documents, %v", fault.name, n, err)
		}
	}
}
