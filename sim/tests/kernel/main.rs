//! The kernel through its public interface, against cases worked out by hand and published ones.

mod bench;
mod cpu;
mod hosts;
mod migration;
mod migration_costs;
mod networks;
mod paper;
mod placement;
mod qemu;
mod requests;
mod rules;
mod view;
