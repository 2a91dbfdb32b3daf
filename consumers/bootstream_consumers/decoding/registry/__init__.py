"""A schema registry, through Confluent's HTTP interface."""
