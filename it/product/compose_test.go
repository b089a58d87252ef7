//go:build integration

package product

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

// loadCompose validates the file as "docker compose" does, with no variable set.
func loadCompose(t *testing.T) types.Services {
	t.Helper()
	root := testcluster.Root(t)
	project, err := loader.LoadWithContext(t.Context(), types.ConfigDetails{
		WorkingDir: root, ConfigFiles: types.ToConfigFiles([]string{filepath.Join(root, "docker-compose.yml")}),
	})
	must(t, err)
	return project.Services
}

func TestComposeFile(t *testing.T) {
	services := loadCompose(t)
	for name, service := range services {
		if (service.HealthCheck == nil) != (name == "demo") {
			t.Errorf("%s: every service but the demo needs a health check", name)
		}

		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes port %s off loopback", name, port.Published)
			}
		}

		for other, dependency := range service.DependsOn {
			if dependency.Condition != types.ServiceConditionHealthy {
				t.Errorf("%s does not wait until %s is healthy", name, other)
			}
		}

		if build := service.Build; build != nil {
			for _, copied := range regexp.MustCompile(`(?m)^COPY ([^-].*) \S+$`).FindAllStringSubmatch(readFile(t, build.Context, build.Dockerfile), -1) {
				for source := range strings.FieldsSeq(copied[1]) {
					_, err := os.Stat(filepath.Join(build.Context, source))
					must(t, err)
				}
			}
		}
	}

	volume := func(name string) string { return services[name].Volumes[0].Source }
	if volume("master") != volume("regionserver") || volume("zookeeper") == volume("master") {
		t.Error("HBase's servers must share a volume, and ZooKeeper have its own")
	}
}

// outside runs compose's services as plain processes, with loopback addresses in
// place of the containers'.
type outside struct {
	services types.Services
	// addresses maps "service:port" to where that is here.
	addresses map[string]string
}

var hostAndPort = regexp.MustCompile(`[\w.-]+:\d+`)

func (o outside) relocate(t *testing.T, name, text string) string {
	return hostAndPort.ReplaceAllStringFunc(text, func(address string) string {
		host, port, _ := strings.Cut(address, ":")
		if host == "0.0.0.0" || host == "127.0.0.1" {
			host = name
		} else if _, known := o.services[host]; !known {
			t.Fatalf("%s names %s, which is no service", name, host)
		}
		return o.address(t, host+":"+port)
	})
}

func (o outside) address(t *testing.T, inside string) string {
	if o.addresses[inside] == "" {
		o.addresses[inside], _ = freeAddress(t)
	}
	return o.addresses[inside]
}

func (o outside) port(t *testing.T, inside string) string {
	return strings.TrimPrefix(o.address(t, inside), "127.0.0.1:")
}

// prepare returns a service's shell and command. Overrides come after its variables.
func (o outside) prepare(t *testing.T, name string, sh shell, overrides ...string) (shell, []string) {
	for variable, value := range o.services[name].Environment {
		sh = sh.with(variable + "=" + o.relocate(t, name, *value))
	}

	var args []string
	for _, arg := range o.services[name].Command {
		args = append(args, o.relocate(t, name, arg))
	}

	switch {
	case args[0] == "run-hbase":
		args[0] = filepath.Join(testcluster.Root(t), "deploy", args[0])
	case strings.HasPrefix(args[0], "hibase-"):
		args[0] = testcluster.Program(t, args[0])
	}
	return sh.with(overrides...), args
}

func (o outside) healthCheck(name string) []string {
	return slices.Clone(o.services[name].HealthCheck.Test[1:])
}

// startJava returns once the service's own health check passes.
func (o outside) startJava(t *testing.T, name string, overrides ...string) {
	t.Helper()
	loopback := []string{"HIBASE_HBASE_BIND=127.0.0.1", "HIBASE_HBASE_QUORUM=127.0.0.1", "HIBASE_HBASE_HOSTNAME=localhost"}
	sh, args := o.prepare(t, name, hbaseShell(t), append(loopback, overrides...)...)
	check := o.healthCheck(name)
	check[len(check)-1] = strings.Replace(check[len(check)-1], "/tmp", sh.dir, 1)
	sh.start(t, args...).await(t, func() bool { return sh.command(check).Run() == nil })
}

func (o outside) startPair(t *testing.T, redis, node string) {
	t.Helper()
	port := o.port(t, redis+":6379")
	sh, args := o.prepare(t, redis, shell{dir: t.TempDir()})
	check := slices.Insert(o.healthCheck(redis), 1, "-p", port)
	sh.start(t, append(args, "--bind", "127.0.0.1", "--port", port)...).await(t, func() bool { return sh.command(check).Run() == nil })

	sh, args = o.prepare(t, node, shell{dir: t.TempDir()})
	url := o.relocate(t, node, o.healthCheck(node)[len(o.healthCheck(node))-1])
	sh.start(t, args...).await(t, func() bool {
		response, err := http.Get(url)
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
}

func TestComposeRunsItsNodesAndDemoOutsideContainers(t *testing.T) {
	o := outside{loadCompose(t), map[string]string{}}
	o.startJava(t, "zookeeper", "HIBASE_HBASE_PORT="+o.port(t, "zookeeper:2181"))
	borrowHBase(t, dialZooKeeper(t, o.address(t, "zookeeper:2181"), ""), "/hbase")
	for i := 1; i <= 3; i++ {
		o.startPair(t, fmt.Sprint("redis-", i), fmt.Sprint("node-", i))
	}

	table := testcluster.UniqueName("compose")
	sh, demo := o.prepare(t, "demo", shell{dir: t.TempDir()})
	defer sh.run(t, demo[0], "sql", "DROP TABLE IF EXISTS "+table)

	expectText(t, sh.run(t, append(demo, "--rows", "2000", "--table", table)...), "hot, from", "equal answers")
	if status := sh.run(t, demo[0], "status"); strings.Count(status, "| serving") != 3 {
		t.Errorf("three nodes should be serving:\n%s", status)
	}
}
