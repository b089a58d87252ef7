# ZooKeeper and HBase, with the jars and settings that scripts/cluster uses.
FROM maven:3.9-eclipse-temurin-17 AS jars
COPY deploy/pom.xml /build/
RUN mvn -B -q -f /build/pom.xml dependency:copy-dependencies -DincludeScope=runtime -DoutputDirectory=/build/lib

FROM eclipse-temurin:17-jre
RUN useradd --system hbase && install -d -o hbase /var/lib/hbase
COPY --from=jars /build/lib /opt/hbase/lib
COPY deploy/hbase /opt/hbase/hbase
COPY deploy/run-hbase /opt/hbase/
ENV PATH=/opt/hbase:$PATH
USER hbase
