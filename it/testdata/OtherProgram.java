import java.io.BufferedReader;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.*;
import java.util.concurrent.*;
import org.apache.hadoop.hbase.*;
import org.apache.hadoop.hbase.client.*;
import org.apache.hadoop.hbase.replication.ReplicationPeerConfig;
import org.apache.hadoop.hbase.util.Bytes;

/**
 * A program that uses HBase through Apache's client and knows nothing of HiBase. It reads a command
 * from each line and answers with a line: "ok" and a result, or "error" and the exception.
 *
 * <p>Bytes are written as parts joined by "+", each plain text or what Bytes.toBytes makes of
 * int16=N, int32=N, int64=N, float32=N, float64=N or bool=B, or hex=DIGITS.
 */
public class OtherProgram {
  final Connection connection = ConnectionFactory.createConnection();
  final Admin admin = connection.getAdmin();
  volatile boolean churning;
  FutureTask<Integer> churn;

  OtherProgram() throws IOException {}

  public static void main(String[] args) throws Exception {
    OtherProgram program = new OtherProgram();
    BufferedReader in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = in.readLine()) != null; ) {
      try {
        System.out.println("ok " + program.run(new ArrayDeque<>(List.of(line.split(" ")))));
      } catch (Exception e) {
        System.out.println("error " + e.toString().replace('\n', ' '));
      }
    }
    System.exit(0);
  }

  Object run(Deque<String> words) throws Exception {
    String command = words.pop(), subject = words.pop();
    switch (command) {
      case "addpeer" -> addPeer(subject, words);
      case "droppeer" -> admin.removeReplicationPeer(subject);
      case "disablepeer" -> admin.disableReplicationPeer(subject);
      case "enablepeer" -> admin.enableReplicationPeer(subject);
      case "exclude" -> admin.updateReplicationPeerConfig(subject,
          ReplicationPeerConfig.newBuilder(admin.getReplicationPeerConfig(subject)).setExcludeNamespaces(Set.copyOf(words)).build());
      case "bandwidth" -> admin.updateReplicationPeerConfig(subject,
          ReplicationPeerConfig.newBuilder(admin.getReplicationPeerConfig(subject)).setBandwidth(Long.parseLong(words.pop())).build());
      case "peer" -> {
        return admin.listReplicationPeers().stream().filter(p -> p.getPeerId().equals(subject)).toList();
      }
      default -> {
        try (Table table = connection.getTable(TableName.valueOf(subject))) {
          return run(command, table, words);
        }
      }
    }
    return "";
  }

  Object run(String command, Table table, Deque<String> words) throws Exception {
    TableName name = table.getName();
    switch (command) {
      case "create" -> create(name, words);
      case "disable" -> admin.disableTable(name);
      case "enable" -> admin.enableTable(name);
      case "drop" -> drop(name);
      case "truncate" -> admin.truncateTable(name, true);
      case "durability" -> admin.modifyTable(
          TableDescriptorBuilder.newBuilder(table.getDescriptor()).setDurability(Durability.valueOf(words.pop())).build());
      case "put" -> table.put(put(words));
      case "increment" -> table.incrementColumnValue(bytes(words.pop()), family(words.peek()), qualifier(words.pop()), Long.parseLong(words.pop()));
      case "append" -> table.append(new Append(bytes(words.pop())).addColumn(family(words.peek()), qualifier(words.pop()), bytes(words.pop())));
      case "delete" -> table.delete(delete(words));
      case "get" -> {
        return Bytes.toHex(table.get(new Get(bytes(words.pop()))).getValue(family(words.peek()), qualifier(words.pop())));
      }
      case "describe" -> {
        return table.getDescriptor();
      }
      case "mebibytes" -> {
        double size = 0;
        for (ServerName server : admin.getRegionServers()) {
          size += admin.getRegionMetrics(server, name).stream().mapToDouble(r -> r.getStoreFileSize().get(Size.Unit.MEGABYTE)).sum();
        }
        return size;
      }
      case "dump" -> {
        return dump(table);
      }
      case "fill" -> fill(name, Integer.parseInt(words.pop()), Integer.parseInt(words.pop()));
      case "churn" -> startChurn(name, Integer.parseInt(words.pop()), Long.parseLong(words.pop()));
      case "calm" -> {
        churning = false;
        return churn.get();
      }
      default -> throw new IllegalArgumentException(command);
    }
    return "";
  }

  /** Words are family=NAME, then its ttl=SECONDS, versions=N, minversions=N or scope=N, and split=KEY. */
  void create(TableName name, Deque<String> words) throws IOException {
    if (!List.of(admin.listNamespaces()).contains(name.getNamespaceAsString())) {
      admin.createNamespace(NamespaceDescriptor.create(name.getNamespaceAsString()).build());
    }
    Deque<ColumnFamilyDescriptorBuilder> families = new ArrayDeque<>();
    List<byte[]> splits = new ArrayList<>();
    for (String word : words) {
      String[] pair = word.split("=", 2);
      switch (pair[0]) {
        case "family" -> families.push(ColumnFamilyDescriptorBuilder.newBuilder(bytes(pair[1])));
        case "ttl" -> families.peek().setTimeToLive(Integer.parseInt(pair[1]));
        case "versions" -> families.peek().setMaxVersions(Integer.parseInt(pair[1]));
        case "minversions" -> families.peek().setMinVersions(Integer.parseInt(pair[1]));
        case "scope" -> families.peek().setScope(Integer.parseInt(pair[1]));
        case "split" -> splits.add(bytes(pair[1]));
        default -> throw new IllegalArgumentException(word);
      }
    }
    TableDescriptorBuilder table = TableDescriptorBuilder.newBuilder(name);
    families.forEach(family -> table.setColumnFamily(family.build()));
    admin.createTable(table.build(), splits.toArray(byte[][]::new));
  }

  void drop(TableName name) throws IOException {
    if (admin.isTableEnabled(name)) {
      admin.disableTable(name);
    }
    admin.deleteTable(name);
  }

  /** A disabled peer of the given tables, or with none of all, for a cluster that is never called. */
  void addPeer(String id, Deque<String> words) throws IOException {
    var config = ReplicationPeerConfig.newBuilder().setClusterKey(words.pop());
    if (!words.isEmpty()) {
      config.setReplicateAllUserTables(false).setTableCFsMap(Map.of(TableName.valueOf(words.pop()), List.of()));
    }
    admin.addReplicationPeer(id, config.build(), false);
  }

  /** Words are the key, then any of -at MILLIS, -ttl MILLIS, -skipwal and FAMILY:QUALIFIER VALUE. */
  static Put put(Deque<String> words) {
    Put put = new Put(bytes(words.pop()));
    long timestamp = HConstants.LATEST_TIMESTAMP;
    while (!words.isEmpty()) {
      String word = words.pop();
      switch (word) {
        case "-at" -> timestamp = Long.parseLong(words.pop());
        case "-ttl" -> put.setTTL(Long.parseLong(words.pop()));
        case "-skipwal" -> put.setDurability(Durability.SKIP_WAL);
        default -> put.addColumn(family(word), qualifier(word), timestamp, bytes(words.pop()));
      }
    }
    return put;
  }

  /** Words are the key, then nothing, "family" FAMILY, or "column" or "version" FAMILY:QUALIFIER. */
  static Delete delete(Deque<String> words) {
    Delete delete = new Delete(bytes(words.pop()));
    String what = words.isEmpty() ? "row" : words.pop(), column = words.poll();
    return switch (what) {
      case "family" -> delete.addFamily(bytes(column));
      case "column" -> delete.addColumns(family(column), qualifier(column));
      case "version" -> delete.addColumn(family(column), qualifier(column));
      default -> delete;
    };
  }

  /** Every cell of every version, tombstones included. */
  static String dump(Table table) throws IOException {
    StringJoiner all = new StringJoiner(" ");
    try (ResultScanner rows = table.getScanner(new Scan().setRaw(true).readAllVersions())) {
      for (Result row : rows) {
        for (Cell cell : row.rawCells()) {
          all.add(CellUtil.getCellKeyAsString(cell).replaceAll("/seqid=\\d+", "") + "=" + Bytes.toHex(CellUtil.cloneValue(cell)));
        }
      }
    }
    return all.toString();
  }

  static Put numbered(int row, int v) {
    return new Put(bytes(Integer.toString(10_000_000 + row).substring(1)))
        .addColumn(bytes("a"), bytes("v"), Bytes.toBytes(v))
        .addColumn(bytes("a"), bytes("note"), bytes("row " + row + " has " + v));
  }

  /** Writes rows "0000000" and up as fast as the client can, with a:v = (row + shift) % 1000. */
  void fill(TableName name, int rows, int shift) throws IOException {
    try (BufferedMutator table = connection.getBufferedMutator(name)) {
      for (int row = 0; row < rows; row++) {
        table.mutate(numbered(row, (row + shift) % 1000));
      }
    }
  }

  /** Makes random puts and deletes, some back-dated, until "calm", which returns their number. */
  void startChurn(TableName name, int rows, long seed) {
    churning = true;
    churn = new FutureTask<>(() -> {
      Random random = new Random(seed);
      int edits = 0;
      try (Table table = connection.getTable(name)) {
        for (; churning; edits++, Thread.sleep(2)) {
          Put put = numbered(random.nextInt(rows), random.nextInt(20));
          switch (random.nextInt(8)) {
            case 0 -> table.delete(new Delete(put.getRow()));
            case 1 -> table.delete(new Delete(put.getRow()).addColumns(bytes("a"), bytes("v")));
            case 2 -> table.delete(new Delete(put.getRow()).addColumn(bytes("a"), bytes("v")));
            case 3 -> table.put(new Put(put.getRow()).addColumn(bytes("a"), bytes("v"), System.currentTimeMillis() - 500, Bytes.toBytes(7)));
            default -> table.put(put);
          }
        }
      }
      return edits;
    });
    new Thread(churn).start();
  }

  static byte[] family(String column) {
    return bytes(column.split(":", 2)[0]);
  }

  static byte[] qualifier(String column) {
    return bytes(column.split(":", 2)[1]);
  }

  static byte[] bytes(String text) {
    if (text.indexOf('=') < 0) {
      return Bytes.toBytes(text);
    }
    ByteArrayOutputStream all = new ByteArrayOutputStream();
    for (String part : text.split("\\+")) {
      String[] pair = part.split("=", 2);
      all.writeBytes(switch (pair[0]) {
        case "int16" -> Bytes.toBytes(Short.parseShort(pair[1]));
        case "int32" -> Bytes.toBytes(Integer.parseInt(pair[1]));
        case "int64" -> Bytes.toBytes(Long.parseLong(pair[1]));
        case "float32" -> Bytes.toBytes(Float.parseFloat(pair[1]));
        case "float64" -> Bytes.toBytes(Double.parseDouble(pair[1]));
        case "bool" -> Bytes.toBytes(Boolean.parseBoolean(pair[1]));
        case "hex" -> Bytes.fromHex(pair[1]);
        default -> Bytes.toBytes(part);
      });
    }
    return all.toByteArray();
  }
}
