//! Request traces, and their replay through LRU partitions.
