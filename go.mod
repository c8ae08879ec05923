module github.com/umaauthz/rbac

go 1.26.8
