import java.net.InetSocketAddress;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.ipc.FifoRpcScheduler;
import org.apache.hadoop.hbase.ipc.NettyRpcServer;

/** HBase's own RPC server, set to demand Kerberos. Turning a client away needs no KDC. */
public class KerberosServer {
  public static void main(String[] args) throws Exception {
    Configuration conf = HBaseConfiguration.create();
    conf.set("hbase.security.authentication", "kerberos");
    InetSocketAddress address = new InetSocketAddress("127.0.0.1", Integer.parseInt(args[0]));
    new NettyRpcServer(null, "kerberos", List.of(), address, conf, new FifoRpcScheduler(conf, 1), false).start();
    System.out.println("listening for Kerberos clients");
    Thread.currentThread().join();
  }
}
