//! The kernel through its public interface, against cases worked out by hand and published ones.

mod bench;
mod cpu;
mod hosts;
mod migration;
mod networks;
mod paper;
mod placement;

mod requests;
mod rules;
mod view;
