package zookeeper

import (
	"context"
	"fmt"
)

// Await stops waiting for a request when ctx ends, which go-zookeeper cannot. Its
// errors name the ensemble.
func Await[T any](ctx context.Context, ensemble Config, request func() (T, error)) (none T, err error) {
	var answer T
	done := make(chan error, 1)
	go func() {
		var err error
		answer, err = request()
		done <- err
	}()

	select {
	case err = <-done:
		if err == nil {
			return answer, nil
		}
	case <-ctx.Done():
		err = ctx.Err()
	}
	return none, fmt.Errorf("ZooKeeper at %s: %w", ensemble, err)
}
