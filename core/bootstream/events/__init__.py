"""From columns as people have them to events that can be weighted."""
