def warnings_in(caplog):
    """What `warn` logged, without the notice that kernels are compiling."""
    return [message for message in caplog.messages if message.startswith("Warning: ")]
