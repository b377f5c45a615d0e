"""What leaves the cluster: grouped summaries without identifiers."""
