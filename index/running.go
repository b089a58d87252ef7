package index

import "context"

// AwaitWrites returns once every Write, Mend and Fence that had begun has ended. With
// Config.OneLog, none of their steps can land after that.
func (w *Writer) AwaitWrites(ctx context.Context) error { return w.running.Await(ctx) }
