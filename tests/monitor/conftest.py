from tests.support.monitoring import publish  # noqa: F401
