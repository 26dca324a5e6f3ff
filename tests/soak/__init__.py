"""A seeded fault run. GFI and the hubs keep their own tallies, which must agree with the daemon's."""
