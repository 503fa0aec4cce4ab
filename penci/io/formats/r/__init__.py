"""Read tables and other objects from R's rds and RData files, without R."""
