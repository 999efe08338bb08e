import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.stream.Collectors;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.cache.CuratorCache;
import org.apache.curator.framework.recipes.leader.LeaderLatch;
import org.apache.curator.framework.recipes.locks.InterProcessMutex;
import org.apache.curator.retry.RetryForever;

/** One Curator client with a latch, a mutex and a cache. Each command gets a line "= answer". */
public class Recipes {
    private final CuratorFramework client;
    private final LeaderLatch latch;
    private final InterProcessMutex mutex;
    private final CuratorCache cache;

    private Recipes(String hosts) {
        client = CuratorFrameworkFactory.newClient(hosts, 40_000, 30_000, new RetryForever(100));
        client.getConnectionStateListenable()
                .addListener((source, state) -> System.out.println("connection " + state));
        client.start();
        latch = new LeaderLatch(client, "/latch");
        mutex = new InterProcessMutex(client, "/mutex");
        cache = CuratorCache.build(client, "/cached");
    }

    private Object run(String command) throws Exception {
        switch (command) {
            case "session":
                client.blockUntilConnected();
                return client.getZookeeperClient().getZooKeeper().getSessionId();
            case "leads":
                return latch.hasLeadership();
            case "cached":
                return cache.stream()
                        .sorted()
                        .map(node -> node.getPath() + ":" + new String(node.getData()))
                        .collect(Collectors.joining(" "));
            case "stand":
                latch.start();
                break;
            case "resign":
                latch.close();
                break;
            case "acquire":
                mutex.acquire();
                break;
            case "release":
                mutex.release();
                break;
            case "cache":
                cache.start();
                break;
            default:
                throw new IllegalArgumentException(command);
        }
        return command + " done";
    }

    public static void main(String[] arguments) throws Exception {
        Recipes recipes = new Recipes(arguments[0]);
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
        for (String command; (command = input.readLine()) != null; ) {
            System.out.println("= " + recipes.run(command));
        }
    }
}
