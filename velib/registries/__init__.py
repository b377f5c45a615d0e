"""Files and tables to typed rows; bad rows are set aside with a reason."""
