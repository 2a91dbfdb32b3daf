"""The default client, kafka-python, with workarounds for its known bugs."""
