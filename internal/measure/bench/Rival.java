import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Scanner;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.LongStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.CompareOperator;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.filter.SingleColumnValueFilter;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * Times Apache's client on the benchmark's tables. Each line of input is a round: its nanoseconds,
 * then a job's kind, the rows that it must find, and keys in hex. Its answer is a median and a 99th
 * percentile, in nanoseconds.
 */
public final class Rival {
  private static final byte[] FAMILY = Bytes.toBytes("d");
  private static final byte[] IP = Bytes.toBytes("ip");
  private static final byte[] URL = Bytes.toBytes("url");
  private static final byte[] REFERER = Bytes.toBytes("referer");

  private final Table table;
  private final Table index;

  private Rival(Table table, Table index) {
    this.table = table;
    this.index = index;
  }

  /** Takes the quorum, the parent znode, the table and its index. */
  public static void main(String[] args) throws IOException {
    Configuration settings = HBaseConfiguration.create();
    settings.set("hbase.zookeeper.quorum", args[0]);
    if (!args[1].isEmpty()) {
      settings.set("zookeeper.znode.parent", args[1]);
    }

    try (Connection hbase = ConnectionFactory.createConnection(settings);
        Scanner rounds = new Scanner(System.in)) {
      Rival rival = new Rival(hbase.getTable(TableName.valueOf(args[2])), hbase.getTable(TableName.valueOf(args[3])));
      while (rounds.hasNextLine()) {
        String[] round = rounds.nextLine().split(" ", 2);
        long[] took = rival.repeat(round[1].split(" "), Long.parseLong(round[0]));
        System.out.println("= " + took[took.length / 2] + " " + took[took.length * 99 / 100]);
      }
    } catch (IOException | RuntimeException failure) {
      // The cause comes last, where the benchmark looks for it.
      System.err.println(failure);
      System.exit(1);
    }
  }

  private long[] repeat(String[] job, long nanos) throws IOException {
    byte[][] keys = Arrays.stream(job, 2, job.length).map(Bytes::fromHex).toArray(byte[][]::new);
    int wanted = Integer.parseInt(job[1]);
    LongStream.Builder took = LongStream.builder();
    for (long spent = 0; spent < nanos; ) {
      long start = System.nanoTime();
      int found = job[0].equals("filter") ? filter(keys[0]) : lookUp(keys, job[0].equals("uncovered"));
      long duration = System.nanoTime() - start;
      if (found != wanted) {
        throw new IllegalStateException(job[0] + " found " + found + " rows instead of " + wanted);
      }
      took.add(duration);
      spent += duration;
    }
    return took.build().sorted().toArray();
  }

  private int filter(byte[] ip) throws IOException {
    Scan scan = new Scan().addColumn(FAMILY, IP).addColumn(FAMILY, URL);
    return read(table, scan.setFilter(new SingleColumnValueFilter(FAMILY, IP, CompareOperator.EQUAL, ip))).size();
  }

  private int lookUp(byte[][] bounds, boolean fetchRows) throws IOException {
    int at = 2 * ThreadLocalRandom.current().nextInt(bounds.length / 2);
    List<Result> entries = read(index, new Scan().withStartRow(bounds[at]).withStopRow(bounds[at + 1]).setReadType(Scan.ReadType.PREAD));
    if (!fetchRows) {
      return entries.size();
    }
    List<Get> gets = new ArrayList<>();
    for (Result entry : entries) {
      byte[] rowKey = Arrays.copyOfRange(entry.getRow(), bounds[at].length, entry.getRow().length);
      gets.add(new Get(rowKey).addColumn(FAMILY, URL).addColumn(FAMILY, REFERER));
    }
    return (int) Arrays.stream(table.get(gets)).filter(row -> !row.isEmpty()).count();
  }

  private static List<Result> read(Table from, Scan scan) throws IOException {
    List<Result> rows = new ArrayList<>();
    try (ResultScanner scanner = from.getScanner(scan)) {
      scanner.forEach(rows::add);
    }
    return rows;
  }
}
