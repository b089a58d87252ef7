package hibase

import (
	"io"

	"github.com/hibase-db/hibase/internal/engine"
)

func init() {
	engine.Behind = func(db io.Closer) *engine.Engine { return db.(*DB).engine }
}
