package sqldriver

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/size"
)

// parseDSN never quotes the name in an error, since it may hold secrets. It
// splits the name itself because package url refuses a list of hosts.
func parseDSN(dsn string) (options hibase.Options, err error) {
	place, query, _ := strings.Cut(dsn, "?")
	switch {
	case strings.HasPrefix(place, "zk://"):
		hosts, parent, _ := strings.Cut(strings.TrimPrefix(place, "zk://"), "/")
		if strings.Contains(hosts, "@") {
			return options, errors.New("hibase: give ZooKeeper's user and password as the setting zk_digest")
		}
		options.ZooKeeper = strings.Fields(strings.ReplaceAll(hosts, ",", " "))
		if parent != "" {
			options.HBaseParent = "/" + parent
		}
	case strings.HasPrefix(place, "file:"):
		if options.Dir, err = url.PathUnescape(strings.TrimPrefix(strings.TrimPrefix(place, "file:"), "//")); err != nil {
			return options, fmt.Errorf("hibase: the folder's name: %w", err)
		}
	case !strings.Contains(place, "://") && query == "":
		options.Dir = dsn
	}

	if options.Dir == "" && len(options.ZooKeeper) == 0 {
		return options, errors.New("hibase: a data source name is FOLDER, file:FOLDER?SETTINGS or zk://HOST:PORT[,...]?SETTINGS")
	}

	settings, err := url.ParseQuery(query)
	if err != nil {
		return options, errors.New("hibase: the settings after ? are not URL-encoded")
	}

	for name := range settings {
		if err := apply(&options, name, settings.Get(name)); err != nil {
			return options, fmt.Errorf("hibase: the setting %q: %w", name, err)
		}
	}
	return options, nil
}

func apply(options *hibase.Options, name, text string) (err error) {
	switch name {
	case "token":
		options.Token = text
	case "redis_user":
		options.RedisUser = text
	case "redis_password":
		options.RedisPassword = text
	case "zk_digest":
		options.ZooKeeperDigest = text
	case "no_cache":
		options.NoCache, err = strconv.ParseBool(text)
	case "no_index":
		options.NoIndex, err = strconv.ParseBool(text)
	case "fresh":
		options.Fresh, err = strconv.ParseBool(text)
	case "redis_tls":
		options.RedisTLS, err = parseTLS(text)
	case "node_tls":
		options.NodeTLS, err = parseTLS(text)
	case "local_cache":
		err = (*size.Bytes)(&options.LocalCache).Set(text)
		options.LocalCache = cmp.Or(options.LocalCache, hibase.NoLocalCache)
	case "cache_size":
		err = (*size.Bytes)(&options.CacheSize).Set(text)
	case "sort_memory":
		err = (*size.Bytes)(&options.SortMemory).Set(text)
	case "statement_timeout":
		options.StatementTimeout, err = parseDuration(text)
	case "hbase_retry_for":
		options.HBaseRetryFor, err = parseDuration(text)
	case "hbase_call_timeout":
		options.HBaseCallTimeout, err = parseDuration(text)
	default:
		err = errors.New("there is no such setting")
	}

	return err
}

func parseTLS(text string) (*tls.Config, error) {
	if on, err := strconv.ParseBool(text); !on {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12}, nil
}

func parseDuration(text string) (time.Duration, error) {
	duration, err := time.ParseDuration(text)
	if err != nil || duration < 0 {
		return 0, errors.New("it takes a duration, such as 500ms or 30s")
	}
	return duration, nil
}
