package sim

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/hibase-db/hibase/internal/cache/node"
	"github.com/hibase-db/hibase/internal/data/value"
	"github.com/hibase-db/hibase/internal/engine"
	"github.com/hibase-db/hibase/internal/engine/assemble"
	"github.com/hibase-db/hibase/internal/sql"
	"github.com/hibase-db/hibase/query"
)

// Program is a process with an engine: a client, or with Node, a server.
type Program struct {
	*Process
	Engine *assemble.Database
	Node   *node.Node
}

// StartClient opens an engine in a new process. It fills in all that the config
// says of the world.
func (w *World) StartClient(name string, config engine.Config) (*Program, error) {
	p := w.NewProcess(name)
	config.Store = p.Store()
	config.Registry = p.Registry()
	config.Connect = p.Connect
	config.Logger = p.logger()
	e, err := assemble.Open(p.life, config)
	if err != nil {
		p.Kill()
		return nil, err
	}
	p.OnExit(func() { _ = e.Close() }) // only a store of its own could fail to close
	return &Program{Process: p, Engine: e}, nil
}

// StartServer starts what hibase-server runs, but for the feed's receiver.
func (w *World) StartServer(name string, config engine.Config, cache node.Config, diskBytes int64) (*Program, error) {
	p, err := w.StartClient(name, config)
	if err != nil {
		return nil, err
	}

	started, err := p.Engine.StartNode(p.life, p.completeNode(cache, diskBytes))
	if err != nil {
		p.Kill()
		return nil, err
	}

	p.Node = started.Node
	p.listen(p.Node)
	p.OnExit(started.Close)
	return p, nil
}

// Answer is all that a statement returned.
type Answer struct {
	Rows     [][]value.Value
	Affected int64
	Stats    query.Stats
}

// Run runs a statement to its end.
func (p *Program) Run(statement string) (Answer, error) { return p.run(p.life, statement) }

func (p *Program) run(ctx context.Context, text string) (answer Answer, err error) {
	statement, _, err := sql.Parse(text)
	if err != nil {
		return answer, err
	}

	// Like statements that wait for one write wake together, so the start tells them apart.
	task := text + strconv.FormatInt(time.Now().UnixNano(), 36)
	result, err := p.Engine.Run(withTask(ctx, task), statement, nil)
	answer.Affected = result.Affected
	if err != nil || result.Cursor == nil {
		return answer, err
	}
	defer result.Cursor.Close()

	for {
		batch, err := result.Cursor.Next()
		if len(batch) == 0 || err != nil {
			answer.Stats = result.Cursor.Stats()
			return answer, err
		}
		answer.Rows = slices.AppendSeq(answer.Rows, slices.Chunk(cloneEach(batch, value.Value.Clone), len(result.Columns)))
	}
}
