"""The objects that users ask questions of: data frames, files and live metrics."""
