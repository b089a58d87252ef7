package sim

import (
	"errors"
	"sync"
	"time"
)

var errDisk = errors.New("simulated disk error")

// disk is the file under a node's disk level. It shares the network's weather: it
// stalls, fails, and loses writes without a word.
type disk struct {
	*Process
	contents sync.Mutex
	data     []byte
}

func (f *disk) wait(method string) (failed, silently bool) {
	d := f.world.diceNow(f.Name + method)
	fate := f.world.fateOf(&Call{From: f.Process, To: "disk"}, d)
	f.world.sleep(min(fate.there, 500*time.Millisecond))
	return fate.failAfter > 0, fate.lost
}

func (f *disk) ReadAt(p []byte, offset int64) (int, error) {
	if failed, _ := f.wait("ReadAt"); failed {
		return 0, errDisk
	}
	f.contents.Lock()
	defer f.contents.Unlock()
	return copy(p, f.data[offset:]), nil
}

func (f *disk) WriteAt(p []byte, offset int64) (int, error) {
	switch failed, silently := f.wait("WriteAt"); {
	case silently:
		return len(p), nil
	case failed:
		return 0, errDisk
	}
	f.contents.Lock()
	defer f.contents.Unlock()
	return copy(f.data[offset:], p), nil
}
