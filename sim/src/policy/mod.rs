//! The interface between the simulator and a placement policy.

mod action;
mod decision;

pub use action::{Action, Parameters};
pub use decision::Decision;
pub use decision::Letter;
pub(crate) use decision::Request;

use crate::{Cluster, HostId, Outcome, PolicyResult, Refusal, RequestId, Vm, VmId};

/// Decides where VMs run.
///
/// A policy reads the [`Cluster`] as it is now and asks for [`Action`]s. The simulator checks each
/// one, and refuses what is impossible. Every method has a default, so a policy implements only what
/// it needs.
///
/// ```
/// use restow_sim::{Cluster, Decision, Policy, PolicyResult};
///
/// /// Every minute, moves one VM off each overloaded host.
/// struct ShedOne;
///
/// impl Policy for ShedOne {
///     fn period_s(&self) -> Option<f64> {
///         Some(60.0)
///     }
///
///     fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
///         for host in cluster.overloaded_hosts() {
///             let Some(vm) = cluster.vms_on(host.id()).find(|vm| vm.is_movable()) else { continue };
///             if let Some(target) = cluster.worst_fit(vm) {
///                 decision.migrate(vm.id(), target);
///             }
///         }
///         Ok(())
///     }
/// }
/// ```
#[expect(unused_variables, reason = "the defaults ignore what they are given")]
pub trait Policy {
    /// Called once at time 0, after the first VMs have been placed.
    fn start(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        Ok(())
    }

    /// Chooses a host for a VM that has none. The default is first fit.
    ///
    /// A VM that gets none waits in the queue, and is offered again whenever a host that it would fit
    /// gains room.
    fn place(&mut self, vm: &Vm, cluster: &Cluster) -> PolicyResult<Option<HostId>> {
        Ok(cluster.first_fit(vm))
    }

    /// Whether a new VM starts on its [recorded host](Vm::recorded_host) if that has the memory.
    fn follows_the_record(&self) -> bool {
        false
    }

    /// The seconds between reviews. The default is never to review.
    fn period_s(&self) -> Option<f64> {
        None
    }

    /// Called at each multiple of the period, unless the last review is still being decided.
    fn review(&mut self, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        Ok(())
    }

    /// Called when something happens that the policy may be waiting for.
    fn notice(&mut self, notice: Notice, cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        Ok(())
    }

    /// Called with what the same policy's agents in another part of the run have handed over.
    #[doc(hidden)]
    fn letter(&mut self, content: &[u8], cluster: &Cluster, decision: &mut Decision) -> PolicyResult {
        Ok(())
    }
}

/// Something that a policy may be waiting for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Notice {
    /// A request has run its course.
    Finished(RequestId, Outcome),
    /// The host that [`Policy::place`] chose could not take the VM, which now waits.
    PlacementRefused(VmId, Refusal),
    /// The time given to [`Decision::wake_at`] with this tag has come.
    Timer(u64),
    /// A host has changed [state](crate::HostState).
    HostChanged(HostId),
    /// Hosts are [closed](crate::Host::is_closed) and still have VMs. This comes now and then until they are empty.
    Maintenance,
}
