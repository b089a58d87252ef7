import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Scanner;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.LongStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CompareOperator;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.filter.SingleColumnValueFilter;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * One thread of an application that uses Apache's client and keeps an index table by hand. Each line
 * of input is a round. Its answer is the statements run, the nanoseconds that they took together,
 * and their 99th percentile. The rows are those of rows.go, and the tables those of byhand.go.
 */
public final class ByHand {
  private static final int ROWS_PER_ADDRESS = 10;
  private static final int FILLERS = 6;
  private static final int KEY_SIZE = 13;
  private static final String URL_START = "http://site.example/path/";
  private static final byte[] FAMILY = {'d'};
  private static final byte[] ADDRESS = {'i'};
  private static final byte[] URL = {'u'};
  private static final byte[] FIRST_FILLER = {'a'};

  /** What the threads of a round share. */
  private static final class Round {
    final String operation;
    final int threads;
    final long nanos;
    final double updatePercent;
    final double[] cumulative;
    final long addresses;
    final long stride;
    final AtomicInteger nextNew;

    Round(String[] words) {
      operation = words[0];
      threads = Integer.parseInt(words[1]);
      nanos = Long.parseLong(words[2]);
      updatePercent = Double.parseDouble(words[3]);

      double skew = Double.parseDouble(words[4]);
      cumulative = new double[Integer.parseInt(words[5])];
      double total = 0;
      for (int rank = 0; rank < cumulative.length; rank++) {
        total += Math.pow(rank + 1, -skew);
        cumulative[rank] = total;
      }

      addresses = Long.parseLong(words[6]);
      stride = Long.parseLong(words[7]);
      nextNew = new AtomicInteger(Integer.parseInt(words[8]));
    }

    int pickRow(ThreadLocalRandom random) {
      int found = Arrays.binarySearch(cumulative, random.nextDouble(cumulative[cumulative.length - 1]));
      int rank = found < 0 ? ~found : found;
      return (int) (rank * stride % addresses) * ROWS_PER_ADDRESS + random.nextInt(ROWS_PER_ADDRESS);
    }
  }

  private final Table rows;
  private final Table index;

  private ByHand(Table rows, Table index) {
    this.rows = rows;
    this.index = index;
  }

  /** Takes the quorum, the parent znode, the table and its index. */
  public static void main(String[] args) throws Exception {
    Configuration settings = HBaseConfiguration.create();
    settings.set("hbase.zookeeper.quorum", args[0]);
    if (!args[1].isEmpty()) {
      settings.set("zookeeper.znode.parent", args[1]);
    }

    ExecutorService pool = Executors.newCachedThreadPool();
    try (Connection hbase = ConnectionFactory.createConnection(settings);
        Scanner input = new Scanner(System.in)) {
      while (input.hasNextLine()) {
        Round round = new Round(input.nextLine().split(" "));
        System.out.println("= " + run(round, pool, hbase, TableName.valueOf(args[2]), TableName.valueOf(args[3])));
      }
    } catch (Exception failure) {
      // The cause comes last, where the benchmark looks for it.
      System.err.println(failure);
      System.exit(1);
    }
    pool.shutdown();
  }

  private static String run(Round round, ExecutorService pool, Connection hbase, TableName rowsName, TableName indexName)
      throws Exception {
    long start = System.nanoTime();
    List<Future<LongStream>> threads = new ArrayList<>();
    for (int i = 0; i < round.threads; i++) {
      threads.add(pool.submit(() -> {
        try (Table rows = hbase.getTable(rowsName); Table index = hbase.getTable(indexName)) {
          return new ByHand(rows, index).repeat(round, start + round.nanos);
        }
      }));
    }

    List<LongStream> times = new ArrayList<>();
    for (Future<LongStream> thread : threads) {
      times.add(thread.get());
    }
    long elapsed = System.nanoTime() - start;

    long[] sorted = times.stream().flatMapToLong(each -> each).sorted().toArray();
    return sorted.length + " " + elapsed + " " + sorted[(int) (sorted.length * 99L / 100)];
  }

  /** Returns the time of each statement, of which there is at least one. */
  private LongStream repeat(Round round, long end) throws IOException {
    LongStream.Builder times = LongStream.builder();
    long began = System.nanoTime();
    do {
      statement(round);
      long ended = System.nanoTime();
      times.add(ended - began);
      began = ended;
    } while (began - end < 0);
    return times.build();
  }

  private void statement(Round round) throws IOException {
    ThreadLocalRandom random = ThreadLocalRandom.current();
    int row = round.pickRow(random);
    int address = row / ROWS_PER_ADDRESS;
    switch (random.nextDouble(100) < round.updatePercent ? "update" : round.operation) {
      case "covered":
        check(entriesOf(address), 1, address * ROWS_PER_ADDRESS, ROWS_PER_ADDRESS);
        break;
      case "uncovered":
        check(rowsOf(entriesOf(address)), FILLERS + 2, address * ROWS_PER_ADDRESS, ROWS_PER_ADDRESS);
        break;
      case "key":
        check(List.of(rows.get(new Get(Bytes.toBytes(keyOf(row))))), FILLERS + 2, row, 1);
        break;
      case "scan":
        check(filter(fillerOf(0, keyOf(row))), 2, row, 1);
        break;
      case "update":
        update(row, random.nextInt(1_000_000));
        break;
      case "insert":
        insert(round.nextNew.getAndIncrement());
        break;
      default:
        throw new IllegalArgumentException("unknown operation " + round.operation);
    }
  }

  private List<Result> entriesOf(int address) throws IOException {
    Scan scan = new Scan().withStartRow(Bytes.toBytes(address)).withStopRow(Bytes.toBytes(address + 1));
    return read(index, scan.setReadType(Scan.ReadType.PREAD));
  }

  private List<Result> rowsOf(List<Result> entries) throws IOException {
    List<Get> gets = new ArrayList<>();
    for (Result entry : entries) {
      gets.add(new Get(Bytes.tail(entry.getRow(), KEY_SIZE)));
    }
    return Arrays.asList(rows.get(gets));
  }

  private List<Result> filter(byte[] filler) throws IOException {
    Scan scan = new Scan().addColumn(FAMILY, FIRST_FILLER).addColumn(FAMILY, URL);
    return read(rows, scan.setFilter(new SingleColumnValueFilter(FAMILY, FIRST_FILLER, CompareOperator.EQUAL, filler)));
  }

  private static List<Result> read(Table from, Scan scan) throws IOException {
    List<Result> results = new ArrayList<>();
    try (ResultScanner scanner = from.getScanner(scan)) {
      scanner.forEach(results::add);
    }
    return results;
  }

  private void update(int row, int edition) throws IOException {
    String key = keyOf(row);
    byte[] url = urlOf(key, edition);
    putEntry(row, key, url);
    rows.put(new Put(Bytes.toBytes(key)).addColumn(FAMILY, URL, url));
  }

  private void insert(int row) throws IOException {
    String key = keyOf(row);
    byte[] url = urlOf(key, 0);
    putEntry(row, key, url);

    Put put = new Put(Bytes.toBytes(key));
    for (int column = 0; column < FILLERS; column++) {
      put.addColumn(FAMILY, new byte[] {(byte) ('a' + column)}, fillerOf(column, key));
    }
    rows.put(put.addColumn(FAMILY, ADDRESS, Bytes.toBytes(row / ROWS_PER_ADDRESS)).addColumn(FAMILY, URL, url));
  }

  private void putEntry(int row, String key, byte[] url) throws IOException {
    index.put(new Put(Bytes.add(Bytes.toBytes(row / ROWS_PER_ADDRESS), Bytes.toBytes(key))).addColumn(FAMILY, URL, url));
  }

  /** Demands the rows numbered from first, each once, with so many cells and with its own URL. */
  private static void check(List<Result> results, int cells, int first, int count) {
    int seen = 0;
    for (Result result : results) {
      if (result.size() != cells) {
        throw new IllegalStateException("a row has " + result.size() + " cells instead of " + cells);
      }

      // A row's key and an entry's both end in the row's key, and so in its number.
      byte[] key = result.getRow();
      int number = 0;
      for (int i = key.length - 9; i < key.length; i++) {
        number = 10 * number + key[i] - '0';
      }

      Cell url = result.rawCells()[cells - 1];
      boolean ownUrl = Bytes.equals(url.getValueArray(), url.getValueOffset() + URL_START.length(), KEY_SIZE, key, key.length - KEY_SIZE, KEY_SIZE);
      if (number < first || number >= first + count || !ownUrl) {
        throw new IllegalStateException("a wrong row: " + result);
      }
      seen |= 1 << (number - first);
    }

    if (results.size() != count || Integer.bitCount(seen) != count) {
      throw new IllegalStateException("the answer has " + results.size() + " rows, and not the " + count + " from " + keyOf(first));
    }
  }

  private static String keyOf(long row) {
    return "m" + Long.toString(1_000_000_000_000L + row * 619 % 1000 * 1_000_000_000L + row).substring(1);
  }

  private static byte[] urlOf(String key, int edition) {
    return Bytes.toBytes(URL_START + key + "/index.html?q=" + Integer.toString(1_000_000 + edition).substring(1));
  }

  private static byte[] fillerOf(int column, String key) {
    return Bytes.toBytes("value-" + (char) ('a' + column) + "-" + key);
  }
}
