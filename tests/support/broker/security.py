"""Throw-away certificates and users, for a broker's TLS and SASL listeners."""

import subprocess

USER, GUEST = "service", "guest"  # the first may do anything, the second only what a test grants
PASSWORD = "correct-horse-7f3a"
KEY_PASSWORD = "battery-staple-91c2"
SCOPE = "kafka"
SCRAM = ("SCRAM-SHA-256", "SCRAM-SHA-512")


def make_certificates(folder):
    """Write ca.pem, broker.pem (key and certificate), client.pem and its encrypted client.key."""

    def certificate(name, *arguments):
        command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
        command += ["-days", "2", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*command, *arguments], cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certificate("ca", "-nodes", "-addext", "keyUsage=keyCertSign")
    certificate("broker", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certificate("client", "-passout", f"pass:{KEY_PASSWORD}", *signed)
    with (folder / "broker.pem").open("a") as keystore:
        keystore.write((folder / "broker.key").read_text())


def secure_settings(folder):
    login = "org.apache.kafka.common.security.{}LoginModule required {};"
    users = f'user_{USER}="{PASSWORD}" user_{GUEST}="{PASSWORD}"'
    return {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": f"User:ANONYMOUS;User:{USER};User:CN=client",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": ",".join(("PLAIN", *SCRAM, "OAUTHBEARER")),
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login.format("plain.Plain", users),
        # With no validator of its own the broker takes unsigned tokens, but checks their scope and times.
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": login.format(
            "oauthbearer.OAuthBearer",
            f'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}"',
        ),
        "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,  # or when its token ends
        **{
            f"listener.name.sasl_ssl.{name.lower()}.sasl.jaas.config": login.format("scram.Scram", "")
            for name in SCRAM
        },
    }


def scram_arguments():
    return [f"--add-scram={name}=[name={USER},password={PASSWORD}]" for name in SCRAM]
