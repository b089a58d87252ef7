<?xml version="1.0" encoding="UTF-8"?>
<!-- A development HBase on a local file system. These variables place it:
       HIBASE_HBASE_DATA      absolute folder shared by all servers
       HIBASE_HBASE_QUORUM    ZooKeeper hosts
       HIBASE_HBASE_BIND      address to listen on
       HIBASE_HBASE_HOSTNAME  name that clients are given
       HIBASE_HBASE_PORT      a region server's port -->
<configuration>
  <property>
    <name>hbase.cluster.distributed</name>
    <value>true</value>
  </property>
  <property>
    <name>hbase.rootdir</name>
    <value>file://${env.HIBASE_HBASE_DATA:-/var/lib/hbase}/root</value>
  </property>
  <property>
    <name>hbase.tmp.dir</name>
    <value>${java.io.tmpdir}/hbase-${user.name}</value>
  </property>
  <property>
    <name>hbase.zookeeper.quorum</name>
    <value>${env.HIBASE_HBASE_QUORUM:-127.0.0.1}</value>
  </property>
  <property>
    <name>hbase.master.ipc.address</name>
    <value>${env.HIBASE_HBASE_BIND:-127.0.0.1}</value>
  </property>
  <property>
    <name>hbase.regionserver.ipc.address</name>
    <value>${env.HIBASE_HBASE_BIND:-127.0.0.1}</value>
  </property>
  <property>
    <name>hbase.master.hostname</name>
    <value>${env.HIBASE_HBASE_HOSTNAME:-localhost}</value>
  </property>
  <property>
    <name>hbase.unsafe.regionserver.hostname</name>
    <value>${env.HIBASE_HBASE_HOSTNAME:-localhost}</value>
  </property>
  <property>
    <name>hbase.regionserver.port</name>
    <value>${env.HIBASE_HBASE_PORT:-16020}</value>
  </property>
  <property>
    <name>hbase.master.info.port</name>
    <value>-1</value>
  </property>
  <property>
    <name>hbase.regionserver.info.port</name>
    <value>-1</value>
  </property>

  <!-- A local file system cannot promise hsync, and the asynchronous WAL needs HDFS. -->
  <property>
    <name>hbase.unsafe.stream.capability.enforce</name>
    <value>false</value>
  </property>
  <property>
    <name>hbase.wal.provider</name>
    <value>filesystem</value>
  </property>

  <!-- Start with one region server, and notice a dead one within seconds.
       The variable lets a test have HBase's default, 90000. -->
  <property>
    <name>hbase.master.wait.on.regionservers.mintostart</name>
    <value>1</value>
  </property>
  <property>
    <name>zookeeper.session.timeout</name>
    <value>${env.HIBASE_HBASE_SESSION_MS:-10000}</value>
  </property>

  <!-- Open and close regions without waiting 150 ms for more such work. -->
  <property>
    <name>hbase.procedure.remote.dispatcher.delay.msec</name>
    <value>10</value>
  </property>

  <!-- Both must fit in the parallel collector's old generation, two thirds of the heap. -->
  <property>
    <name>hfile.block.cache.size</name>
    <value>0.3</value>
  </property>
  <property>
    <name>hbase.regionserver.global.memstore.size</name>
    <value>0.25</value>
  </property>

  <!-- Ship edits to HiBase within about 100 ms, however long the WAL was idle.
       The variables let a benchmark compare HBase's defaults, 1000 and 300. -->
  <property>
    <name>replication.source.sleepforretries</name>
    <value>${env.HIBASE_HBASE_POLL_MS:-100}</value>
  </property>
  <property>
    <name>replication.source.maxretriesmultiplier</name>
    <value>${env.HIBASE_HBASE_POLL_MULTIPLIER:-1}</value>
  </property>
  <property>
    <name>replication.sleep.before.failover</name>
    <value>1000</value>
  </property>
</configuration>
