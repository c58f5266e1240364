//! `lifetime`: places each VM where it least delays the moment at which a host can go off. It moves none.

mod by_ends;
mod by_history;
mod survival;

use restow_sim::{Cluster, Host, HostId, Policy, PolicyResult, Vm};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{PolicyKind, Setup};

/// In a large cluster it chooses among the first so many hosts that fit, as real allocators do.
const MOST_HOSTS_WEIGHED: usize = 256;

/// Beyond this, a host of its own costs an eighth more at the most, and later VMs like it can join it there.
const MOST_OUTLASTING: f64 = 8.0;

/// Added to times that are compared, so that seconds are not told apart.
const GRAIN_S: f64 = 60.0;

/// Where lifetimes come from.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Knows {
    /// How long the run's VMs have lived so far.
    #[default]
    History,
    /// The trace's `predicted_lifetime_s`.
    Column,
    /// The true ends, which no operator has.
    Oracle,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Lifetime {
    knows: Knows,
}

impl PolicyKind for Lifetime {
    fn is_oracle(&self) -> bool {
        self.knows == Knows::Oracle
    }

    fn check(&self, setup: &Setup<'_>) -> PolicyResult {
        if self.knows == Knows::Column && !setup.has_predicted_lifetimes {
            return Err("`knows = \"column\"` needs a trace whose `vms` have a `predicted_lifetime_s`".into());
        }
        Ok(())
    }

    fn build(&self, setup: &Setup<'_>) -> PolicyResult<Box<dyn Policy>> {
        Ok(match self.knows {
            Knows::History => Box::new(by_history::ByHistory::new(setup.hosts.len())),
            Knows::Column => Box::new(by_ends::ByEnds::PREDICTED),
            Knows::Oracle => Box::new(by_ends::ByEnds::TRUE),
        })
    }
}

/// Of a host in use, for a VM. The best comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Suitability {
    Alike,
    Fair,
    FarOutlasted,
}

impl Suitability {
    /// `outlasting` is how long the VM is expected to stay, over how long the host would be in use without it.
    fn by(outlasting: f64) -> Self {
        if outlasting > MOST_OUTLASTING { Self::FarOutlasted } else { Self::Fair }
    }
}

/// What a host in use would mean for a VM. The cost decides among hosts that suit it equally.
struct Prospect {
    suitability: Suitability,
    cost: f64,
}

/// Of the hosts in use that admit a VM, the one that costs least. It gets an empty one if there is none, or if it would
/// far outlast each.
fn cheapest(vm: &Vm, cluster: &Cluster, mut prospect: impl FnMut(&Host) -> Prospect) -> Option<HostId> {
    let fitting = || cluster.fitting_hosts(vm, HostId::new(0)).map(|host| cluster.host(host));
    let awake = fitting().take_while(|host| host.state().is_awake()).take(MOST_HOSTS_WEIGHED);
    let ranked = awake.filter(|host| !host.vms().is_empty()).map(|host| {
        let Prospect { suitability, cost } = prospect(host);
        (suitability, cost, host.id())
    });
    match ranked.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))) {
        Some((Suitability::FarOutlasted, _, host)) => {
            fitting().find(|host| host.vms().is_empty()).map(Host::id).or(Some(host))
        }
        Some((_, _, host)) => Some(host),
        None => cluster.first_fit(vm),
    }
}

/// What a VM requests of a host's CPU and of its memory.
fn shares(vm: &Vm, host: &Host) -> [f64; 2] {
    let size = vm.size();
    [size.cpu_request_cores * vm.core_mhz() / host.capacity().cpu_mhz, size.memory_mib / host.capacity().memory_mib]
}
