package admin

// WithPageSize lets a small realm fill several pages.
func (o Options) WithPageSize(n int) Options {
	o.pageSize = n
	return o
}
