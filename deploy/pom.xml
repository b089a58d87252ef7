<?xml version="1.0" encoding="UTF-8"?>
<!-- The jars of HBase, ZooKeeper and Hadoop Streaming. Fetch them with
     mvn dependency:copy-dependencies -DincludeScope=runtime -DoutputDirectory=DIR -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>hibase</groupId>
  <artifactId>cluster-jars</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <properties>
    <hbase.version>2.6.4-hadoop3</hbase.version>
    <hadoop.version>3.4.2</hadoop.version>
  </properties>
  <dependencies>
    <dependency>
      <groupId>org.apache.hbase</groupId>
      <artifactId>hbase-server</artifactId>
      <version>${hbase.version}</version>
    </dependency>
    <dependency>
      <groupId>org.apache.hadoop</groupId>
      <artifactId>hadoop-streaming</artifactId>
      <version>${hadoop.version}</version>
    </dependency>
    <dependency>
      <groupId>org.apache.hadoop</groupId>
      <artifactId>hadoop-mapreduce-client-jobclient</artifactId>
      <version>${hadoop.version}</version>
    </dependency>
  </dependencies>
</project>
