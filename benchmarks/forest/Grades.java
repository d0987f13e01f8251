import com.amazon.randomcutforest.config.TransformMethod;
import com.amazon.randomcutforest.parkservices.ThresholdedRandomCutForest;
import java.io.*;
import java.lang.management.ManagementFactory;
import java.util.*;

/**
 * Streams feeds through Random Cut Forest. Usage: java Grades.java TREES SHINGLE
 *
 * <p>Standard input has the number of feeds, and then each one's rows, channels and values. Standard output
 * gets the CPU seconds, and then each row's anomaly grade. All are big-endian doubles.
 */
public class Grades {
    static final int REHEARSAL_ROWS = 1000, REHEARSED_FEEDS = 20;

    public static void main(String[] arguments) throws IOException {
        int trees = Integer.parseInt(arguments[0]), shingle = Integer.parseInt(arguments[1]);
        List<double[][]> feeds = read(new DataInputStream(new BufferedInputStream(System.in)));

        // Untimed, so that the JVM has compiled the forest before the clock starts.
        for (int n = 0; n < REHEARSED_FEEDS; n++) {
            double[][] feed = feeds.get(n * feeds.size() / REHEARSED_FEEDS);
            grade(Arrays.copyOf(feed, Math.min(feed.length, REHEARSAL_ROWS)), trees, shingle);
        }

        // This thread's time alone: the forest is not charged for the compiler or the garbage collector.
        var clock = ManagementFactory.getThreadMXBean();
        long start = clock.getCurrentThreadCpuTime();
        List<double[]> grades = new ArrayList<>();
        for (double[][] feed : feeds) grades.add(grade(feed, trees, shingle));
        double seconds = (clock.getCurrentThreadCpuTime() - start) / 1e9;

        try (var out = new DataOutputStream(new BufferedOutputStream(System.out))) {
            out.writeDouble(seconds);
            for (double[] some : grades) for (double grade : some) out.writeDouble(grade);
        }
    }

    static List<double[][]> read(DataInputStream in) throws IOException {
        List<double[][]> feeds = new ArrayList<>();
        for (int left = (int) in.readDouble(); left > 0; left--) {
            double[][] feed = new double[(int) in.readDouble()][(int) in.readDouble()];
            for (double[] row : feed) for (int c = 0; c < row.length; c++) row[c] = in.readDouble();
            feeds.add(feed);
        }
        return feeds;
    }

    static double[] grade(double[][] feed, int trees, int shingle) {
        ThresholdedRandomCutForest forest = ThresholdedRandomCutForest.builder()
                .dimensions(feed[0].length * shingle)
                .shingleSize(shingle)
                .internalShinglingEnabled(true)
                .numberOfTrees(trees)
                .transformMethod(TransformMethod.NORMALIZE)
                .randomSeed(0)
                .build();
        double[] grades = new double[feed.length];
        for (int row = 0; row < feed.length; row++) {
            grades[row] = forest.process(feed[row], row).getAnomalyGrade();
        }
        return grades;
    }
}
