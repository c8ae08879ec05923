package recipes

import (
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

// Echo guards one route.
func Echo(guard *httpauthz.Guard) http.Handler {
	router := echo.New()
	router.GET("/agents/:id", func(c echo.Context) error {
		return c.String(http.StatusOK, httpauthz.CallerFrom(c.Request().Context()).Subject)
	}, forEcho(guard.Require("dynamic_agent:{id}", "view")))
	return router
}

func forEcho(require func(http.Handler) http.Handler) echo.MiddlewareFunc {
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		guarded := echo.WrapMiddleware(require)(next)
		return func(c echo.Context) error {
			c.Request().Pattern = c.Path()
			for _, name := range c.ParamNames() {
				c.Request().SetPathValue(name, c.Param(name))
			}
			return guarded(c)
		}
	}
}
