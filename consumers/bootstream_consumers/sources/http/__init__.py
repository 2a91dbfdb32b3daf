"""Events posted over HTTP. They wait in a Redis stream, the inbox, until they are counted."""
