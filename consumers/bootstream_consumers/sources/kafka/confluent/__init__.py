"""The other client, confluent-kafka, which parses Kafka's protocol in C on threads of its own."""
