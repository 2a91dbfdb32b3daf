-- Return the epoch seconds on the server that holds KEYS[1]. The key selects a cluster's shard.

return redis.call('TIME')[1]
