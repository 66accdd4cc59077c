"""What happened in a run: its records, the counts on links and disks, and their sums."""
