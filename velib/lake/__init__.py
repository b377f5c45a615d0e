"""What velib stores: tables, manifests and runs."""
