//! The `restow` command, driven as a user would.

mod bad_input;
mod experiments;
mod fixtures;
mod google_2011;
mod plain;
mod planetlab;
mod policies;
mod results;
mod simgrid;
#[path = "../support/mod.rs"]
mod support;
mod vmplaces;
