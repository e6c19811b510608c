"""This package sends an epoch's records to files, streams, webhooks and Alertmanager."""
