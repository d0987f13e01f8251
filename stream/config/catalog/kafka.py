"""Options: the cluster and its topics."""

from __future__ import annotations

from stream.config.kinds import ADDRESSES, NAMES, PATH, SECONDS, SWITCH, TEXT, WHOLE
from stream.config.option import Option, OptionGroup, secret
from stream.kafka.options import Connection, KafkaOptions

PARTITIONS = Option("partitions", WHOLE, "Partitions of the input topic, if it has to be created.")
START = Option("start", TEXT, "Where a new group begins: earliest or latest.", "WHERE")
SESSION_TIMEOUT = Option("session_timeout", SECONDS, "How long a silent instance keeps its partitions.")
CONNECTION = OptionGroup(
    "Kafka",
    Connection,
    (
        Option("brokers", ADDRESSES, "The brokers, with commas between."),
        Option("tls", SWITCH, "Connect with TLS."),
        Option("tls_ca", PATH, "The authority that signed the brokers' certificates."),
        Option("tls_cert", PATH, "This client's certificate."),
        Option("tls_key", PATH, "This client's private key."),
        secret("tls_key_password", "the key's password"),
        Option(
            "sasl_mechanism", TEXT, "PLAIN, SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.", "NAME"
        ),
        Option("sasl_username", TEXT, "Who to sign in as; with OAuth, the client id.", "NAME"),
        secret("sasl_password", "the SASL password, or the OAuth client's secret"),
        Option("oauth_token_url", TEXT, "Where OAUTHBEARER gets its tokens.", "URL"),
        Option(
            "oauth_token_file", PATH, "Holds a token that something else renews.", field="oauth_token_path"
        ),
        Option("oauth_scope", TEXT, "The scope to ask for."),
        Option("oauth_extensions", NAMES, "SASL extensions to send with the token.", "KEY=VALUE,..."),
    ),
)
TOPICS = OptionGroup(
    "Topics",
    KafkaOptions,
    (
        Option("input_topic", TEXT, "Where observations come from.", "TOPIC"),
        Option("output_topic", TEXT, "Where events go.", "TOPIC"),
        Option(
            "group",
            TEXT,
            "Instances in one consumer group share the partitions.",
            "NAME",
            default="named after the topics",
        ),
        Option("scores_topic", TEXT, "Gets a score for each observation.", "TOPIC"),
        Option("state_topic", TEXT, "Holds the trackers.", "TOPIC", default="GROUP-INPUT-state"),
        Option("dead_letter_topic", TEXT, "Takes refused messages.", "TOPIC", default="OUTPUT-dead-letters"),
        PARTITIONS,
        START,
        Option("commit_interval", SECONDS, "The longest time between commits."),
        SESSION_TIMEOUT,
    ),
)
