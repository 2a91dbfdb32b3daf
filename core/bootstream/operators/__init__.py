"""Stateful operators: the pipeline steps that need to remember something about each entity."""
