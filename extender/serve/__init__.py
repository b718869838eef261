"""This package is the process around the scheduling: HTTP, patches and configuration."""
