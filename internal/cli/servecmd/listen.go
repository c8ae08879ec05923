package servecmd

import (
	"cmp"
	"context"

	"github.com/umaauthz/rbac/internal/base/serving"
	"github.com/umaauthz/rbac/internal/guard/gateway"
)

const defaultAddress = "127.0.0.1:9180"

// open opens all the listeners. If one fails, none stays open.
func (o *options) open(ctx context.Context) (l gateway.Listeners, err error) {
	l.Main, err = serving.Listen(ctx, "--listen", cmp.Or(o.listen, defaultAddress))
	if err == nil && o.envoyGRPC != "" {
		l.EnvoyGRPC, err = serving.Listen(ctx, "--envoy-grpc-listen", o.envoyGRPC)
	}
	if err == nil && o.envoyHTTP != "" {
		l.EnvoyHTTP, err = serving.Listen(ctx, "--envoy-http-listen", o.envoyHTTP)
	}
	if err != nil {
		l.Close()
	}
	return l, err
}
