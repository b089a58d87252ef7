package hibase

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hibase-db/hibase/internal/cache/membership"
	"github.com/hibase-db/hibase/internal/cache/noderpc"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/data/sets"
	"github.com/hibase-db/hibase/valuetable"
)

const (
	hottestShown  = 10
	statusTimeout = 1500 * time.Millisecond
)

// Status describes a database and its cache. Ratios run from 0 to 1, and count from
// each node's start.
type Status struct {
	// Store is "hbase" or "embedded", and Location its ZooKeeper hosts or its folder.
	Store    string `json:"store"`
	Location string `json:"location"`
	// Format is the version of what is stored; see [DB.Upgrade].
	Format   int           `json:"format"`
	HitRatio float64       `json:"hit_ratio"`
	Levels   LevelRatios   `json:"levels"`
	Nodes    []NodeStatus  `json:"nodes"`
	Indexes  []IndexStatus `json:"indexes"`
	Hottest  []HotSet      `json:"hottest"`
	// Feed is nil unless some table follows other programs' writes.
	Feed     *FeedStatus `json:"feed"`
	Warnings []string    `json:"warnings"`
}

// LevelRatios is the share of all sets asked for that each level gave.
type LevelRatios struct {
	Local float64 `json:"local"`
	Redis float64 `json:"redis"`
	Disk  float64 `json:"disk"`
}

// NodeStatus describes a cache node.
type NodeStatus struct {
	Name  string `json:"name"`
	Redis string `json:"redis"`
	// State is "serving", "joining" or "unreachable".
	State string `json:"state"`
	// Share is the part of the ring that the node owns.
	Share    float64 `json:"share"`
	Capacity int64   `json:"capacity"`
	Bytes    int64   `json:"bytes"`
	Sets     int     `json:"sets"`
	// LocalHits were in clients' own memory, and Hits in Redis.
	LocalHits     int64   `json:"local_hits"`
	Hits          int64   `json:"hits"`
	DiskHits      int64   `json:"disk_hits"`
	Misses        int64   `json:"misses"`
	Fills         int64   `json:"fills"`
	Invalidations int64   `json:"invalidations"`
	Evictions     int64   `json:"evictions"`
	HitRatio      float64 `json:"hit_ratio"`
	Sizing        Sizing  `json:"sizing"`
	// Patches counts the entries and rows that writes changed in place.
	Patches int64 `json:"patches"`
	// A cached row counts as a set. These are the rows' part of Sets, of the hits at
	// every level, and of Misses.
	Rows      int   `json:"rows"`
	RowHits   int64 `json:"row_hits"`
	RowMisses int64 `json:"row_misses"`
}

// Sizing estimates a node's hit ratio with other amounts of memory.
type Sizing struct {
	Half      float64 `json:"half"`
	Twice     float64 `json:"twice"`
	FourTimes float64 `json:"four_times"`
}

// IndexStatus describes an index.
type IndexStatus struct {
	Name  string `json:"name"`
	Table string `json:"table"`
	// State is "building" or "ready".
	State       string   `json:"state"`
	Columns     []string `json:"columns"`
	Include     []string `json:"include"`
	Granularity string   `json:"granularity"`
	Cache       string   `json:"cache"`
	// Build is nil once the index is ready, and while its progress cannot be read.
	Build *BuildProgress `json:"build"`
}

// HotSet is one of the hottest sets in the cache. For a row, Index is the table's name
// and Range the row's key.
type HotSet struct {
	Index string  `json:"index"`
	Range string  `json:"range"`
	Node  string  `json:"node"`
	Bytes int64   `json:"bytes"`
	Heat  float64 `json:"heat"`
}

// FeedStatus says how far the indexes are behind other programs' writes.
type FeedStatus struct {
	Tables     []string `json:"tables"`
	LagSeconds float64  `json:"lag_seconds"`
	// QueuedLogs counts the logs that HBase is keeping until the feed has read them.
	QueuedLogs int `json:"queued_logs"`
}

// Status asks the store and every node how they are. A node that does not answer
// is a warning, and no error.
func (db *DB) Status(ctx context.Context) (Status, error) {
	if err := db.usable(); err != nil {
		return Status{}, err
	}

	s := Status{
		Store: "hbase", Location: strings.Join(db.options.ZooKeeper, ","),
		Nodes: []NodeStatus{}, Indexes: []IndexStatus{}, Hottest: []HotSet{}, Warnings: []string{},
	}
	if db.options.Dir != "" {
		s.Store = "embedded"
		s.Location = db.options.Dir
	}

	tables, err := db.engine.Tables(ctx)
	if err == nil {
		err = db.addIndexes(ctx, &s, tables)
	}
	if err != nil {
		return Status{}, err
	}

	db.addCatalog(&s)
	db.addNodes(ctx, &s)
	db.addFeed(ctx, &s)
	return s, nil
}

func (db *DB) addIndexes(ctx context.Context, s *Status, tables []*schema.Table) error {
	infos, err := db.engine.Indexes(ctx, tables...)
	for _, info := range infos {
		index := IndexStatus{
			Name: info.Name, Table: info.Table, State: info.State, Columns: info.Columns, Include: info.Include,
			Granularity: info.Granularity, Cache: info.Cache,
		}
		if info.Build != nil {
			index.Build = new(buildProgress(info.Name, *info.Build))
		}
		s.Indexes = append(s.Indexes, index)
	}

	return err
}

func (db *DB) addNodes(ctx context.Context, s *Status) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()

	var mu sync.Mutex
	var all noderpc.Counters
	db.engine.Cache.EachNode(func(view *membership.View, i int, node noderpc.Node) {
		member := view.Members[i]
		answer, err := node.Status(ctx, hottestShown)
		status := nodeStatus(answer)
		status.Name = member.Name
		status.Redis = member.Redis
		status.Share = view.Ring().Share(i)
		mu.Lock()
		defer mu.Unlock()

		if err != nil {
			status.State = "unreachable"
			s.Warnings = append(s.Warnings, fmt.Sprintf("no answer from %v", err))
		}

		s.Nodes = append(s.Nodes, status)
		s.Hottest = append(s.Hottest, db.hotSets(member.Name, answer.Hottest)...)
		all.LocalHits += answer.LocalHits
		all.Hits += answer.Hits
		all.DiskHits += answer.DiskHits
		all.Misses += answer.Misses
	})

	if len(s.Nodes) == 0 {
		s.Warnings = append(s.Warnings, "no cache node is running, so every query reads HBase")
	}

	slices.SortFunc(s.Nodes, func(a, b NodeStatus) int { return strings.Compare(a.Name, b.Name) })
	slices.SortFunc(s.Hottest, func(a, b HotSet) int { return cmp.Compare(b.Heat, a.Heat) })
	s.Hottest = s.Hottest[:min(len(s.Hottest), hottestShown)]
	s.Levels, s.HitRatio = hitRatios(all)
}

func (db *DB) hotSets(node string, hottest []noderpc.HotSet) (shown []HotSet) {
	snapshot := db.engine.Catalog.Last()
	for _, set := range hottest {
		if t, ix := snapshot.IndexByID(sets.Index(set.ID)); ix != nil {
			shown = append(shown, HotSet{ix.Name, valuetable.Describe(t, ix, sets.Range(set.ID)), node, set.Bytes, set.Heat})
		}

		table, _, key := sets.ParseRow(set.ID)
		if t := snapshot.TableByID(table); t != nil {
			row := t.NewRow()
			t.DecodeKey(key, row)
			shown = append(shown, HotSet{t.Name, "the row with " + t.DescribeKey(row), node, set.Bytes, set.Heat})
		}
	}
	return shown
}

func nodeStatus(s noderpc.Status) NodeStatus {
	status := NodeStatus{
		State: "joining", Capacity: s.Capacity, Bytes: s.Bytes, Sets: s.Sets,
		LocalHits: s.LocalHits, Hits: s.Hits, DiskHits: s.DiskHits, Misses: s.Misses,
		Fills: s.Fills, Invalidations: s.Invalidations, Evictions: s.Evictions,
		Patches: s.Patches, Rows: s.Rows, RowHits: s.RowHits, RowMisses: s.RowMisses,
		Sizing: Sizing{s.Sizing[0], s.Sizing[1], s.Sizing[2]},
	}

	_, status.HitRatio = hitRatios(s.Counters)
	if s.Serving {
		status.State = "serving"
	}
	return status
}

func hitRatios(c noderpc.Counters) (levels LevelRatios, overall float64) {
	hits := c.LocalHits + c.Hits + c.DiskHits
	asked := float64(max(hits+c.Misses, 1))
	return LevelRatios{float64(c.LocalHits) / asked, float64(c.Hits) / asked, float64(c.DiskHits) / asked}, float64(hits) / asked
}
