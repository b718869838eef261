"""`serve --history` keeps the learnt durations in a ConfigMap, so they outlast a restart."""
