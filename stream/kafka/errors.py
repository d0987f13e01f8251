"""What can go wrong between here and the brokers."""

from stream.common.errors import ServiceError


class BrokerError(ServiceError):
    """The brokers refused something, and an operator has to act. The message says what."""


class UnavailableError(BrokerError):
    """The brokers did not answer, or the group moved on. Trying again may work."""


class ReplacedError(UnavailableError):
    """The group has moved on without this member, so what it has not committed must be read again."""


class CredentialsError(BrokerError):
    """Whoever issues this client's credentials will not."""
