import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Hosted clusters' limits on segments, for topics whose names start with hosted or serverless. */
public class TopicPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        String size = request.configs().get("segment.bytes");
        if (size != null && request.topic().startsWith("serverless")) {
            throw new PolicyViolationException("Config property 'segment.bytes' cannot be set.");
        }
        if (size != null && request.topic().startsWith("hosted") && Long.parseLong(size) < 52428800) {
            throw new PolicyViolationException("Config property 'segment.bytes' is below the least, 52428800.");
        }
    }

    public void configure(java.util.Map<String, ?> settings) {}

    public void close() {}
}
