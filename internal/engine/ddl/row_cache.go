package ddl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hibase-db/hibase/internal/base/fault"
	"github.com/hibase-db/hibase/internal/base/suggest"
	"github.com/hibase-db/hibase/internal/data/catalog"
	"github.com/hibase-db/hibase/internal/data/schema"
	"github.com/hibase-db/hibase/internal/sql"
)

// A row cache goes from off through starting to on, and through stopping to off. Each
// generation passes through a state once. So whoever has seen a state, waited, and finds
// it still there may move it on, no matter who began it or who else is waiting.

// cacheSetting is the value of a table's option "cache".
type cacheSetting string

const (
	cacheByDefault cacheSetting = ""
	cacheByHeat    cacheSetting = "heat"
	cacheOff       cacheSetting = "off"
)

// RowCacheSetting describes a table's row cache: "heat", "off", "starting" or "stopping".
func RowCacheSetting(t *schema.Table) string {
	if t.RowCache.Readable() {
		return string(cacheByHeat)
	}
	return cmp.Or(string(t.RowCache.State), string(cacheOff))
}

// takeCacheOption returns the option "cache", and the others, which must be among known.
func takeCacheOption(options []sql.Option, known ...string) (setting cacheSetting, others []sql.Option, err error) {
	for _, option := range options {
		switch word := cacheSetting(strings.ToLower(option.Value.Text())); {
		case slices.Contains(known, option.Name):
			others = append(others, option)
		case option.Name != "cache":
			return "", nil, fault.Invalid(suggest.Unknown("table option", option.Name, "", append([]string{"cache"}, known...)))
		case word != cacheByHeat && word != cacheOff:
			return "", nil, fault.Invalidf("a table's cache is 'heat' or 'off', not %s", option.Value.Brief())
		default:
			setting = word
		}
	}
	return setting, others, nil
}

// allowCache makes sure that the database's format can hold a setting.
func (d *Definitions) allowCache(ctx context.Context, setting cacheSetting) (notices []string, err error) {
	switch {
	case setting == cacheByHeat:
		return d.RequireFormat2(ctx, "the row cache")
	case setting == cacheOff && d.Catalog.Last().Format < 2:
		return []string{"format 1 caches no rows and cannot store this setting; after an upgrade, created tables need it again"}, nil
	}
	return nil, nil
}

// AlterTable runs ALTER TABLE, and returns its notices.
func (d *Definitions) AlterTable(ctx context.Context, s *sql.AlterTable) ([]string, error) {
	setting, _, err := takeCacheOption(s.Options)
	if err != nil {
		return nil, err
	}
	t, err := d.Catalog.LatestTable(ctx, s.Name)
	if err != nil {
		return nil, err
	}
	if err := d.checkCacheFollows(t, setting); err != nil {
		return nil, err
	}
	notices, err := d.allowCache(ctx, setting)
	if err != nil {
		return nil, err
	}

	var more []string
	if setting == cacheByHeat {
		more, err = d.startRowCache(ctx, t)
	} else {
		err = d.stopRowCache(ctx, t)
	}
	if err != nil && !errors.Is(err, fault.ErrInvalid) {
		err = fmt.Errorf("the row cache of %s may be half switched (the same ALTER TABLE finishes it): %w", t.Name, err)
	}
	return append(notices, more...), err
}

func (d *Definitions) startRowCache(ctx context.Context, t *schema.Table) ([]string, error) {
	for {
		// Nobody kept the rows of an earlier generation up to date.
		latest, err := d.changeRowCache(ctx, t, func(cache schema.RowCache) schema.RowCache {
			if cache.State != schema.RowCacheOff {
				return cache
			}
			return schema.RowCache{State: schema.RowCacheStarting, Generation: cache.Generation + 1}
		})
		if err != nil {
			return nil, err
		}

		// A stop must end first: its last readers rely on writers keeping their generation.
		notices, err := d.FinishRowCache(ctx, latest)
		if err != nil || latest.RowCache.State != schema.RowCacheStopping {
			return notices, err
		}
	}
}

func (d *Definitions) stopRowCache(ctx context.Context, t *schema.Table) error {
	latest, err := d.changeRowCache(ctx, t, func(cache schema.RowCache) schema.RowCache {
		switch cache.State {
		case schema.RowCacheOn:
			cache.State = schema.RowCacheStopping
		case schema.RowCacheStarting: // it never had a reader
			cache.State = schema.RowCacheOff
		}
		return cache
	})
	if err != nil {
		return err
	}

	_, err = d.FinishRowCache(ctx, latest)
	return err
}

// FinishRowCache ends the start or the stop that t's row cache is in, if any. It does
// nothing if the cache has since been switched again.
func (d *Definitions) FinishRowCache(ctx context.Context, t *schema.Table) (notices []string, err error) {
	seen := t.RowCache
	if seen.State != schema.RowCacheStarting && seen.State != schema.RowCacheStopping {
		return nil, nil
	}

	// An upgrade starts caches too, and has more to wait for.
	if seen.State == schema.RowCacheStarting {
		if err := d.FinishUpgrade(ctx); err != nil {
			return nil, err
		}
	}

	// After a lease, every new write keeps a starting cache, and no new query reads a
	// stopping one.
	if err := d.Catalog.WaitOutLease(ctx); err != nil {
		return nil, err
	}

	next := schema.RowCache{State: schema.RowCacheOff, Generation: seen.Generation}
	if seen.State == schema.RowCacheStarting {
		next.State = schema.RowCacheOn
		if notices, err = d.Lifecycle(t).prepareRowCache(ctx, t); err != nil {
			return nil, err
		}
	}

	_, err = d.changeRowCache(ctx, t, func(cache schema.RowCache) schema.RowCache {
		if cache != seen {
			return cache
		}
		return next
	})
	return notices, err
}

// changeRowCache stores what edit makes of a table's row cache, and returns the table.
func (d *Definitions) changeRowCache(ctx context.Context, t *schema.Table, edit func(schema.RowCache) schema.RowCache) (*schema.Table, error) {
	var latest *schema.Table
	err := d.changeIfNeeded(ctx, func(s *catalog.Snapshot) error {
		if latest = s.TableByID(t.ID); latest == nil {
			return fault.Invalidf("table %s has been dropped", t.Name)
		}

		next := edit(latest.RowCache)
		if next == latest.RowCache {
			return errNoChange
		}
		latest.RowCache = next
		return nil
	})
	return latest, err
}

// prepareRowCache has nothing to do. A write from before the start has either marked its
// row, which sends readers to the store, or will read the catalog again once it has.
func (created) prepareRowCache(context.Context, *schema.Table) ([]string, error) { return nil, nil }

func (a attached) prepareRowCache(ctx context.Context, t *schema.Table) ([]string, error) {
	return nil, a.restoreFeed(ctx, t)
}
