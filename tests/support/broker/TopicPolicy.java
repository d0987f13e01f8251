import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** A hosted cluster's limits: segments of at least 50 MiB, and none of their own for topics named serverless. */
public class TopicPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String size = request.configs().get("segment.bytes");
        if (size != null && request.topic().startsWith("serverless")) {
            throw new PolicyViolationException("Config property 'segment.bytes' cannot be set.");
        }
        if (size != null && Long.parseLong(size) < 52428800) {
            throw new PolicyViolationException("Config property 'segment.bytes' is below the least, 52428800.");
        }
    }

    public void configure(java.util.Map<String, ?> settings) {}

    public void close() {}
}
