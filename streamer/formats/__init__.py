"""What is read and written: facility files, events, records and state."""
