//! Descriptions of hosts and VMs, as a platform or a trace gives them.

use std::sync::Arc;

use crate::{NamedAmounts, PowerCurve, SettingError};

/// A physical machine.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct HostSpec {
    /// Unique within the platform.
    pub name: Arc<str>,
    /// Need not be whole, since normalised traces scale to fractions.
    pub cores: f64,
    /// Speed of one core.
    pub core_mhz: f64,
    /// Cores kept back for the hypervisor. VMs can still use them, but a host that needs them is
    /// overloaded.
    pub reserved_cores: f64,
    /// Memory for VMs.
    pub memory_mib: f64,
    /// Capacity of its link, in each direction.
    pub nic_mbit_s: f64,
    /// Watts against load.
    pub power: PowerCurve,
    /// False for a host that joins the cluster later.
    pub present: bool,
    /// False for a service node, which runs a policy's agents and no VM.
    pub takes_vms: bool,
    /// What it has beyond CPU and memory.
    pub resources: NamedAmounts,
}

impl HostSpec {
    /// A host with 1000 MHz cores, a 1 Gbit/s link and the default power curve.
    pub fn new(name: impl Into<Arc<str>>, cores: impl Into<f64>, memory_mib: f64) -> Self {
        Self {
            name: name.into(),
            cores: cores.into(),
            core_mhz: 1000.0,
            reserved_cores: 0.0,
            memory_mib,
            nic_mbit_s: 1000.0,
            power: PowerCurve::default(),
            present: true,
            takes_vms: true,
            resources: NamedAmounts::default(),
        }
    }

    /// Checks that such a host can exist.
    pub fn validate(&self) -> Result<(), SettingError> {
        SettingError::positive("cores", self.cores)?;
        SettingError::positive("core_mhz", self.core_mhz)?;
        SettingError::positive("memory_mib", self.memory_mib)?;
        SettingError::positive("nic_mbit_s", self.nic_mbit_s)?;
        self.resources.validate()?;
        let reserved = self.reserved_cores;
        let leaves_some = (0.0..self.cores).contains(&reserved);
        SettingError::unless(leaves_some, "reserved_cores", "0 or more and less than `cores`", reserved)
    }
}

/// A VM as it arrives.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct VmSpec {
    /// Unique among the VMs that exist at one time.
    pub name: Arc<str>,
    /// Its vCPUs, memory and CPU request.
    pub size: Size,
    /// The speed of the cores that its demand is counted in. Left out, that of the slowest host.
    pub core_mhz: Option<f64>,
    /// The host where it starts. Left out, the policy chooses.
    pub host: Option<Arc<str>>,
    /// Memory dirtied per fully used core. Left out, the migration setting.
    pub dirty_mib_s: Option<f64>,
    /// The fastest that it may be migrated. Left out, the migration setting.
    pub migration_mbit_s: Option<f64>,
    /// Multiplies its weight when a host's CPU is contended.
    pub cpu_priority: f64,
    /// The most CPU that it may get, in its own cores.
    pub cpu_cap_cores: Option<f64>,
    /// The job, deployment or application that it belongs to.
    pub job: Option<Arc<str>>,
    /// Its importance on the trace's own scale. It does not affect sharing.
    pub priority: Option<i64>,
    /// The host where the traced cluster ran it.
    pub recorded_host: Option<Arc<str>>,
    /// When its trace ends it, if it does. Only an oracle may see this.
    pub end_s: Option<f64>,
    /// How long someone expects it to live, from its arrival.
    #[serde(default)]
    pub predicted_lifetime_s: Option<f64>,
    /// What it requests beyond CPU and memory.
    #[serde(default)]
    pub resources: NamedAmounts,
}

impl VmSpec {
    /// A VM that requests all of its vCPUs.
    pub fn new(name: impl Into<Arc<str>>, vcpus: f64, memory_mib: f64) -> Self {
        Self {
            name: name.into(),
            size: Size::new(vcpus, memory_mib),
            core_mhz: None,
            host: None,
            dirty_mib_s: None,
            migration_mbit_s: None,
            cpu_priority: 1.0,
            cpu_cap_cores: None,
            job: None,
            priority: None,
            recorded_host: None,
            end_s: None,
            predicted_lifetime_s: None,
            resources: NamedAmounts::default(),
        }
    }

    /// Checks that such a VM can exist.
    pub fn validate(&self) -> Result<(), SettingError> {
        self.size.validate()?;
        self.resources.validate()?;
        SettingError::not_negative("predicted_lifetime_s", self.predicted_lifetime_s.unwrap_or(0.0))?;
        SettingError::positive("core_mhz", self.core_mhz.unwrap_or(1.0))?;
        SettingError::not_negative("dirty_mib_s", self.dirty_mib_s.unwrap_or(0.0))?;
        SettingError::positive("migration_mbit_s", self.migration_mbit_s.unwrap_or(1.0))?;
        SettingError::positive("cpu_priority", self.cpu_priority)?;
        SettingError::not_negative("cpu_cap_cores", self.cpu_cap_cores.unwrap_or(0.0))
    }
}

/// How large a VM is.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Size {
    /// How many cores it can use at once, and its weight when CPU is contended.
    pub vcpus: f64,
    /// What a migration has to send.
    pub memory_mib: f64,
    /// What admission by request books for it, in its own cores.
    pub cpu_request_cores: f64,
}

impl Size {
    /// The size of a VM that requests all of its vCPUs.
    pub fn new(vcpus: f64, memory_mib: f64) -> Self {
        Self { vcpus, memory_mib, cpu_request_cores: vcpus }
    }

    /// Checks that a VM can have this size.
    pub fn validate(&self) -> Result<(), SettingError> {
        SettingError::positive("vcpus", self.vcpus)?;
        SettingError::not_negative("memory_mib", self.memory_mib)?;
        SettingError::not_negative("cpu_request_cores", self.cpu_request_cores)
    }
}
