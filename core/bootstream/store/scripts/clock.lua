-- The time on the server that holds KEYS[1], wherever in a cluster that now is.

return redis.call('TIME')[1]
