package grpcauthz_test

import (
	"context"
	"fmt"
	"log"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/umaauthz/rbac/umaauthz/grpcauthz"
)

func ExampleProtect() {
	routes, err := grpcauthz.NewRoutes(
		grpcauthz.Route{Path: "/grpc.health.v1.Health/{method}", Public: true},
		grpcauthz.Route{Path: "/shop.v1.Orders/{method}", Resource: "orders", Scope: "view"},
		grpcauthz.Route{Path: "/shop.v1.Orders/Cancel", Resource: "orders", Scope: "manage"},
	)
	if err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer(grpcauthz.Protect(routes).ServerOptions()...)
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
}

func ExampleNewRoutes() {
	_, err := grpcauthz.NewRoutes(grpcauthz.Route{Path: "/shop.v1.Orders/*", Resource: "orders", Scope: "view"})
	fmt.Println(err)
	// Output:
	// route 1 ("/shop.v1.Orders/*"): write the path as /package.Service/Method, or /package.Service/{method} for a whole service
}

func ExampleErr() {
	cancelOrder := func(ctx context.Context, id string) error {
		if err := grpcauthz.Err(ctx, grpcauthz.Check(ctx, "order:"+id, "manage")); err != nil {
			return err
		}
		log.Println(grpcauthz.CallerFrom(ctx).Subject, "cancels", id)
		return nil
	}
	fmt.Println(cancelOrder(context.Background(), "42")) // This context went through no guard.
	// Output:
	// rpc error: code = Unauthenticated desc = DENY_INVALID_TOKEN
}
