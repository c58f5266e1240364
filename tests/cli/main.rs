//! The `restow` command, driven as a user would.

mod accounts;
mod applications;
mod bad_input;
mod batches;
mod compare;
mod consolidation;
mod distributed;
mod experiments;
mod external;
mod fixtures;
mod google_2011;
mod layouts;
mod limits;
mod look_alikes;
mod partitions;
mod pitfalls;
mod plain;
mod plan;
mod planetlab;
mod policies;
mod queues;
mod results;
mod selection;
mod setup;
mod simgrid;
mod stored;
#[path = "../support/mod.rs"]
mod support;
mod trouble;
mod verdict;
mod vmplaces;
