package engine

import "io"

// Behind returns the engine of a *hibase.DB. That package sets it, so that the
// benchmark can time the parts of a query without their becoming public.
var Behind func(db io.Closer) *Engine
