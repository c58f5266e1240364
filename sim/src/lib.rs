//! The simulation kernel of restow.
//!
//! A [`Simulation`] takes a time-ordered stream of [`Event`]s, lets a [`Policy`] place and move
//! the VMs, and hands what happened to a [`Recorder`]. Rates are constant between events, so CPU
//! served, bytes sent and energy are integrated exactly.
//!
//! It is a thin layer over the [`Engine`], which a caller can also drive by hand, send to another thread, and clone.
//!
//! What is hidden from this documentation is for restow's own crates, and can change in any release.
//!
//! ```
//! use restow_sim::{Change, Event, HostSpec, Policy, Settings, Simulation, VmSpec};
//!
//! struct LeaveAlone;
//! impl Policy for LeaveAlone {}
//!
//! let hosts = [HostSpec::new("h0", 2, 4096.0)];
//! let mut policy = LeaveAlone;
//! let mut recorder = ();
//! let mut simulation = Simulation::new(&hosts, &Settings::default(), &mut policy, &mut recorder)?;
//! simulation.feed(&[
//!     Event::new(0.0, Change::arrive(0, VmSpec::new("web", 4.0, 1024.0))),
//!     Event::new(10.0, Change::Cpu { slot: 0, cores: 3.0 }),
//! ])?;
//! simulation.run_until(20.0)?;
//! assert_eq!(simulation.cluster().overloaded_hosts().len(), 1);
//! let summary = simulation.finish(60.0)?;
//!
//! // For 50 s the VM asks for three cores and the host has two.
//! assert_eq!(summary.cpu_demand_core_s, 150.0);
//! assert_eq!(summary.cpu_served_core_s, 100.0);
//! # Ok::<(), restow_sim::SimError>(())
//! ```

mod accounting;
mod agenda;
mod cache;
mod cluster;
mod engine;
mod error;
mod event;
mod ids;
mod messages;
mod migration_model;
mod named_amounts;
mod network;
mod outcome;
#[doc(hidden)]
pub mod partition;
mod policy;
mod power;
pub mod random;
mod record;
mod requests;
mod resources;
pub mod rules;
mod settings;
mod sharing;
mod simulation;
mod spec;
mod subsystems;
pub mod topology;
pub mod units;
pub mod work;
mod world;

pub use cluster::{Cluster, Host, HostState, Task, Vm, VmState};
#[doc(hidden)]
pub use cluster::{Service, Setback, SharedLink};
pub use engine::{Engine, Prompt};
pub use error::{PolicyError, PolicyResult, SettingError, SimError};
pub use event::{Change, Event};
pub use ids::{HostId, Place, RequestId, VmId};
pub use named_amounts::NamedAmounts;
pub use outcome::{Outcome, Refusal};
pub use policy::{Action, Decision, Notice, Parameters, Policy};
pub use power::{PowerCurve, PowerStates};
pub use record::{
    Consumption, DecisionRecord, EvacuationRecord, HostRecord, LinkRecord, MigrationOutcome, MigrationRecord, Record,
    Recorder, RequestRecord, Summary, TaskRecord, TimelineRecord, ViolationRecord, VmRecord, WorkSummary,
};
pub use resources::Resources;
pub use settings::{
    Admission, AutoConverge, Basis, DecisionTime, DiskSpec, MigrationModel, MigrationNetwork, MigrationSettings,
    Monitoring, NamedConstraint, NetworkModel, NetworkSettings, OnTimeout, PeakPrediction, Plugin, PostCopy, Progress,
    Settings, Sharing, TcpSettings, WritePattern, Xbzrle,
};
pub use sharing::{Flow, SharingRule};
pub use simulation::Simulation;
pub use spec::{HostSpec, Size, VmSpec};
