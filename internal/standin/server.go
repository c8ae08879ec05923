package standin

import (
	"cmp"
	"crypto/rsa"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"
)

// Config describes a Server.
type Config struct {
	RealmName string
	Realm     Realm
	// Events say what the realm stores. The default is all that an Authorizer needs to follow it.
	Events *EventSettings
	// Addr is where to listen. The default is a free port on loopback.
	Addr string
	// Record makes the Server keep every permission request for Requests. There is no limit on their
	// number.
	Record bool
	// NewKey makes an RSA key. The default generates one of 2048 bits.
	NewKey func() (*rsa.PrivateKey, error)
}

// Server is a running stand-in. Its methods are safe for concurrent use.
type Server struct {
	cfg        Config
	port       *port
	keys       keyring
	sessions   sessions
	registry   *registry
	people     people
	log        requestLog
	keyFetches atomic.Int64
	disabled   sync.Map // the ids of each disabled user, by Identity.Name

	eventSettings           EventSettings
	userEvents, adminEvents eventStore

	mu     sync.Mutex
	web    *http.Server  // nil while down
	hung   chan struct{} // while hanging; closed to let requests go on
	forced *answer
}

// Start returns a listening Server. The caller must Close it.
func Start(cfg Config) (*Server, error) {
	port, err := reserve(cmp.Or(cfg.Addr, "127.0.0.1:0"))
	if err != nil {
		return nil, fmt.Errorf("start the stand-in Keycloak: %w", err)
	}
	s := &Server{cfg: cfg, port: port, registry: newRegistry(), eventSettings: *cmp.Or(cfg.Events, readyEvents())}
	if len(s.eventSettings.Types) == 0 {
		s.eventSettings.Types = defaultEventTypes()
	}
	s.sessions.byToken, s.sessions.ended = map[[sha256.Size]byte]session{}, map[string]uint64{}
	s.keys.newKey = cfg.NewKey
	if cfg.NewKey == nil {
		s.keys.newKey = freshKey
	}
	if err := s.Up(); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// URL is the base URL, with no trailing slash.
func (s *Server) URL() string { return "http://" + s.port.addr }

// Issuer is the issuer for callers that come through URL.
func (s *Server) Issuer() string { return s.issuerAt(s.port.addr) }

// issuerAt builds the issuer from the Host header, as Keycloak does when it has no fixed host name.
func (s *Server) issuerAt(host string) string {
	return "http://" + host + "/realms/" + url.PathEscape(s.cfg.RealmName)
}

// Up ends Down, Hang and Reply. Requests that were hanging are answered.
func (s *Server) Up() error { return s.serve(false, nil) }

// Hang accepts requests and answers none.
func (s *Server) Hang() error { return s.serve(true, nil) }

// Reply gives this answer to every permission request.
func (s *Server) Reply(status int, body string) error {
	if status < 200 || status > 999 {
		return fmt.Errorf("%d is not a final HTTP status: use 200 to 999", status)
	}
	return s.serve(false, &answer{status, []byte(body)})
}

func (s *Server) serve(hang bool, forced *answer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forced = forced
	switch {
	case hang && s.hung == nil:
		s.hung = make(chan struct{})
	case !hang && s.hung != nil:
		close(s.hung)
		s.hung = nil
	}
	if s.web != nil {
		return nil
	}
	listener, err := s.port.listen()
	if err != nil {
		return fmt.Errorf("bring the stand-in Keycloak up: %w", err)
	}
	web := &http.Server{Handler: http.HandlerFunc(s.handle), ReadHeaderTimeout: time.Minute}
	s.web = web
	go func() { _ = web.Serve(listener) }() // It ends with an error when Down closes it.
	return nil
}

// Down refuses connections and drops the open ones.
func (s *Server) Down() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.down()
}

func (s *Server) down() {
	if s.web != nil {
		_ = s.web.Close()
		s.web = nil
	}
	s.port.stopListening() // Serve may not have taken the listener over yet.
}

// Close stops the server for good.
func (s *Server) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.down()
	s.port.release()
}

// KeyFetches counts the requests for the published keys.
func (s *Server) KeyFetches() int { return int(s.keyFetches.Load()) }
