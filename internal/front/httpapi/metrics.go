package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/hibase-db/hibase"
	"github.com/hibase-db/hibase/internal/base/admission"
)

type metrics struct {
	handler   http.Handler
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
}

func newMetrics(config Config, health *health) *metrics {
	registry := prometheus.NewRegistry()
	m := &metrics{
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "hibase_http_requests_total", Help: "HTTP requests answered.",
		}, []string{"route", "code"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "hibase_http_request_duration_seconds", Help: "Time to answer an HTTP request.",
			Buckets: prometheus.ExponentialBuckets(25e-6, 4, 11),
		}, []string{"route"}),
	}

	registry.MustRegister(m.requests, m.durations, statusCollector{config.DB, config.Node, config.Memory, health},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

// observe labels by route and never by path, so that clients cannot add series.
func (m *metrics) observe(route string, status int, elapsed time.Duration) {
	route = cmp.Or(route, "none")
	m.requests.WithLabelValues(route, strconv.Itoa(status)).Inc()
	m.durations.WithLabelValues(route).Observe(elapsed.Seconds())
}

// statusCollector reads the database's status at each scrape. Its cache metrics
// are this server's alone, so that they add up across servers.
type statusCollector struct {
	db     Database
	node   Node
	memory *admission.Budget
	health *health
}

// Describe sends nothing: the series depend on the status.
func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), statusTimeout)
	defer cancel()

	status, err := c.db.Status(ctx)
	s := samples(out)
	s.gauge("status_up", "Whether the database's status could be read.", number(err == nil), nil)
	s.gauge("ready", "Whether /healthz answers 200.", number(c.health.check() == nil), nil)
	s.statements(c.memory.Usage())
	if c.node != nil {
		s.cache(c.node.Status())
	} else if len(status.Nodes) > 0 {
		s.cache(status.Nodes[0])
	}

	if err == nil {
		s.database(status)
	}
}

func number(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

type samples chan<- prometheus.Metric

func (s samples) send(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
	// Only a label that is not UTF-8 can fail, and it must not fail the scrape.
	if metric, err := prometheus.NewConstMetric(prometheus.NewDesc("hibase_"+name, help, nil, labels), kind, value); err == nil {
		s <- metric
	}
}

func (s samples) gauge(name, help string, value float64, labels prometheus.Labels) {
	s.send(prometheus.GaugeValue, name, help, value, labels)
}

func (s samples) counter(name, help string, value int64, labels prometheus.Labels) {
	s.send(prometheus.CounterValue, name, help, float64(value), labels)
}

func (s samples) statements(usage admission.Usage) {
	s.gauge("statement_memory_bytes", "Memory reserved for running statements.", float64(usage.Reserved), nil)
	s.gauge("statement_memory_capacity_bytes", "The budget of running statements.", float64(usage.Total), nil)
	s.gauge("statements_waiting", "Statements that wait for memory.", float64(usage.Waiting), nil)
	s.counter("statements_refused_total", "Statements that waited for memory in vain.", usage.Refused, nil)
}

func (s samples) cache(node hibase.NodeStatus) {
	for level, hits := range map[string]int64{"local": node.LocalHits, "redis": node.Hits, "disk": node.DiskHits} {
		s.counter("cache_hits_total", "Sets found, by level.", hits, prometheus.Labels{"level": level})
	}

	s.counter("cache_misses_total", "Sets found at no level.", node.Misses, nil)
	s.counter("cache_fills_total", "Sets put into the cache.", node.Fills, nil)
	s.counter("cache_invalidations_total", "Sets invalidated by writes.", node.Invalidations, nil)
	s.counter("cache_patches_total", "Entries and rows that writes changed in place.", node.Patches, nil)
	s.counter("cache_row_hits_total", "The hits that were of rows.", node.RowHits, nil)
	s.counter("cache_row_misses_total", "The misses that were of rows.", node.RowMisses, nil)
	s.gauge("cache_rows", "The sets in the cache that are rows.", float64(node.Rows), nil)
	s.counter("cache_evictions_total", "Sets evicted for room.", node.Evictions, nil)
	s.gauge("cache_sets", "Sets in the cache.", float64(node.Sets), nil)
	s.gauge("cache_bytes", "Bytes in the cache.", float64(node.Bytes), nil)
	s.gauge("cache_capacity_bytes", "The cache's budget.", float64(node.Capacity), nil)
}

func (s samples) database(status hibase.Status) {
	for level, ratio := range map[string]float64{
		"all": status.HitRatio, "local": status.Levels.Local, "redis": status.Levels.Redis, "disk": status.Levels.Disk,
	} {
		s.gauge("hit_ratio", "Share of sets found at a level, over all nodes.", ratio, prometheus.Labels{"level": level})
	}

	for _, index := range status.Indexes {
		if index.Build != nil {
			s.gauge("index_build_ratio", "How far a build is, from 0 to 1.", index.Build.Fraction, prometheus.Labels{"index": index.Name, "table": index.Table})
		}
	}
	if feed := status.Feed; feed != nil {
		s.gauge("feed_lag_seconds", "How far the indexes are behind outside writers.", feed.LagSeconds, nil)
		s.gauge("feed_queued_logs", "Logs that HBase holds for the feed.", float64(feed.QueuedLogs), nil)
	}
}
