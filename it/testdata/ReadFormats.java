import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.*;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.*;
import org.apache.hadoop.hbase.util.Bytes;
import org.apache.hbase.thirdparty.com.google.gson.*;

/** Prints a table that HiBase created, and its indexes' keys, by docs/formats.md alone. */
public class ReadFormats {
  static final byte[] FAMILY = Bytes.toBytes("d");

  public static void main(String[] args) throws IOException {
    try (Connection hbase = ConnectionFactory.createConnection()) {
      Result head = hbase.getTable(TableName.valueOf("hibase:catalog")).get(new Get(Bytes.toBytes("catalog")));
      JsonObject catalog = JsonParser.parseString(Bytes.toString(head.getValue(FAMILY, Bytes.toBytes("json")))).getAsJsonObject();
      if (catalog.get("format").getAsInt() > 2) {
        throw new IOException("unknown format");
      }
      for (JsonElement element : catalog.getAsJsonArray("tables")) {
        JsonObject table = element.getAsJsonObject();
        if (table.get("name").getAsString().equals(args[0])) {
          printRows(hbase, table);
          for (JsonElement index : table.getAsJsonArray("indexes")) {
            printEntries(hbase, table, index.getAsJsonObject());
          }
        }
      }
    }
  }

  static ResultScanner scan(Connection hbase, JsonObject described, Scan scan) throws IOException {
    return hbase.getTable(TableName.valueOf(described.get("source").getAsString())).getScanner(scan);
  }

  static String field(JsonObject table, int column, String name) {
    return table.getAsJsonArray("columns").get(column).getAsJsonObject().get(name).getAsString();
  }

  static void printRows(Connection hbase, JsonObject table) throws IOException {
    for (Result row : scan(hbase, table, new Scan())) {
      byte[] version = row.getValue(FAMILY, new byte[0]);
      if (version == null || version[0] != 1) {
        continue;
      }
      Object[] values = new Object[table.getAsJsonArray("columns").size()];
      for (int i = 0; i < values.length; i++) {
        byte[] cell = row.getValue(FAMILY, Bytes.toBytes(field(table, i, "name")));
        values[i] = cell == null ? null : readCell(field(table, i, "type"), cell);
      }
      ByteBuffer key = ByteBuffer.wrap(row.getRow());
      for (JsonElement column : table.getAsJsonArray("key")) {
        values[column.getAsInt()] = readKeyPart(field(table, column.getAsInt(), "type"), key, 0);
      }
      System.out.println("row " + Arrays.toString(values));
    }
  }

  static void printEntries(Connection hbase, JsonObject table, JsonObject index) throws IOException {
    for (Result entry : scan(hbase, index, new Scan().setStartStopRowForPrefixScan(Bytes.toBytes("e")))) {
      ByteBuffer key = ByteBuffer.wrap(entry.getRow()).position(1);
      List<Object> values = new ArrayList<>();
      for (JsonElement element : index.getAsJsonArray("columns")) {
        JsonObject column = element.getAsJsonObject();
        values.add(readKeyPart(field(table, column.get("column").getAsInt(), "type"), key, column.has("descending") ? 0xff : 0));
      }
      for (JsonElement column : table.getAsJsonArray("key")) {
        values.add(readKeyPart(field(table, column.getAsInt(), "type"), key, 0));
      }
      System.out.println("entry " + values + " state " + entry.getValue(FAMILY, new byte[0])[0]);
    }
  }

  static Object readCell(String type, byte[] cell) {
    return switch (type) {
      case "TEXT" -> Bytes.toString(cell);
      case "BLOB" -> Bytes.toHex(cell);
      case "FLOAT" -> Bytes.toDouble(cell);
      case "BOOLEAN" -> Bytes.toBoolean(cell);
      default -> Bytes.toLong(cell);
    };
  }

  static Object readKeyPart(String type, ByteBuffer key, int mask) {
    int tag = (key.get() ^ mask) & 0xff;
    if (tag == 0x01) {
      return null;
    }
    if (tag == 0x02) {
      ByteArrayOutputStream bytes = new ByteArrayOutputStream();
      for (int b; (b = (key.get() ^ mask) & 0xff) != 0 || ((key.get() ^ mask) & 0xff) == 0xff; ) {
        bytes.write(b);
      }
      return readCell(type, bytes.toByteArray());
    }
    long n = tag == 0x03 || tag >= 0x20 ? 0 : -1;
    for (int left = tag == 0x03 ? 8 : tag >= 0x20 ? tag - 0x20 : 0x1f - tag; left > 0; left--) {
      n = n << 8 | (key.get() ^ mask) & 0xff;
    }
    if (tag == 0x03) {
      return Double.longBitsToDouble(n < 0 ? n ^ Long.MIN_VALUE : ~n);
    }
    return type.equals("BOOLEAN") ? (Object) (n != 0) : (Object) n;
  }
}
