package recipes

import (
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/umaauthz/rbac/umaauthz/httpauthz"
)

// Gin guards one route.
func Gin(guard *httpauthz.Guard) http.Handler {
	router := gin.New()
	router.GET("/agents/:id", forGin(guard.Require("dynamic_agent:{id}", "view")), func(c *gin.Context) {
		c.String(http.StatusOK, "%s", httpauthz.CallerFrom(c.Request.Context()).Subject)
	})
	return router
}

func forGin(require func(http.Handler) http.Handler) gin.HandlerFunc {
	return func(c *gin.Context) {
		c.Request.Pattern = c.FullPath()
		for _, param := range c.Params {
			c.Request.SetPathValue(param.Key, param.Value)
		}
		served := false
		require(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			c.Request, served = r, true
		})).ServeHTTP(c.Writer, c.Request)
		if !served {
			c.Abort() // or gin would run the handler all the same
		}
	}
}
