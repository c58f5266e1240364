//! Re-derives the invariants from scratch during a run.
//!
//! Each host is checked whenever it changes. The whole cluster is checked as often as keeps the cost
//! in proportion to the events, which on a small one is nearly always.

use crate::cluster::{Shortfall, Sums, Supposing, Tasks};
use crate::resources::exceeds;
use crate::rules::Constraint;
use crate::sharing::{Allocation, Claim, Uses, check_max_min};
use crate::subsystems::compute::{claims_in, claims_on, constraints_of};
use crate::subsystems::migration::Migrations;
use crate::subsystems::power::Meters;
use crate::world::Context;
use crate::{Basis, Cluster, Host, HostId, HostState, SimError, VmState};

/// How many hosts, VMs and transfers a full check may visit for each instant.
const VISITS_PER_INSTANT: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct Auditor {
    visits_earned: usize,
    /// Integrals of the cluster's rates, to hold against the sums of the VMs' and hosts' own.
    demand_mhz_s: f64,
    served_mhz_s: f64,
}

type Finding = Result<(), String>;

fn ensure(holds: bool, problem: impl FnOnce() -> String) -> Finding {
    if holds { Ok(()) } else { Err(problem()) }
}

fn agree(what: &str, kept: f64, derived: f64, scale: f64) -> Finding {
    let tolerance = 1e-7 * scale.max(derived.abs());
    ensure((kept - derived).abs() <= tolerance, || format!("{what} is kept as {kept} but adds up to {derived}"))
}

fn check_sums(cluster: &Cluster, host: &Host) -> Finding {
    let Sums { demand_mhz, seen_mhz, booked, used_mib } = cluster.sums_of(host);
    agree("the demand", host.demand_mhz, demand_mhz, host.physical_mhz)?;
    agree("the demand that is seen", host.load().cpu_mhz, seen_mhz, host.physical_mhz)?;
    agree("the memory in use", host.memory_in_use_mib(), used_mib, host.memory_mib)?;
    agree("the booked CPU", host.booked.cpu_mhz, booked.cpu_mhz, host.physical_mhz)?;
    agree("the booked memory", host.booked.memory_mib, booked.memory_mib, host.memory_mib)?;
    ensure(cluster.admission.memory == Basis::Use || !host.lacks_memory(), || {
        "more memory is booked than exists".into()
    })?;
    for (resource, name) in cluster.resource_names().iter().enumerate() {
        let capacity = cluster.resource_capacities(host.id)[resource];
        let derived = cluster.sum_of_resource(host.id, name);
        agree("a named resource", cluster.resource_loads(host.id)[resource], derived, capacity)?;
        ensure(!exceeds(derived, capacity), || format!("more `{name}` is booked than exists"))?;
    }
    ensure(host.is_empty() || !matches!(host.state, HostState::Off | HostState::Absent), || {
        "it is off and not empty".into()
    })?;
    let is_here = |vm| cluster.vm(vm).is_some_and(|vm| vm.host == Some(host.id));
    let is_coming = |vm| cluster.vm(vm).is_some_and(|vm| vm.other_host() == Some(host.id));
    let lists_agree = host.vms.iter().copied().all(is_here) && host.incoming.iter().copied().all(is_coming);
    ensure(lists_agree, || "it lists a VM that is elsewhere".into())
}

fn allocation((claim, rate): (Claim, f64), uses: Uses) -> Allocation {
    Allocation { weight: claim.weight, bound: claim.bound, rate, uses }
}

fn check_shares(cluster: &Cluster, host: &Host, metered_mhz: f64) -> Finding {
    let rates_of = |tasks: &Tasks| std::iter::repeat_n(tasks.each_mhz, tasks.len());
    let rates = || cluster.vms_on(host.id).map(|vm| vm.served_mhz).chain(rates_of(&host.tasks));
    let (capacities, uses) = constraints_of(cluster, host);
    let shares: Vec<_> =
        claims_on(cluster, host).zip(rates()).zip(uses).map(|(share, uses)| allocation(share, uses)).collect();
    check_max_min(&shares, |constraint| capacities[constraint as usize])?;
    agree(
        "the CPU served",
        metered_mhz,
        rates().sum::<f64>() + host.physical_mhz - host.shared_mhz(),
        host.physical_mhz,
    )?;

    for vm in cluster.vms_on(host.id).filter(|vm| !vm.extras().tasks.is_empty()) {
        let rest_mhz = (vm.served_mhz - rates_of(&vm.extras().tasks).sum::<f64>()).clamp(0.0, vm.trace_mhz);
        let rates = rates_of(&vm.extras().tasks).chain([rest_mhz]);
        let shares: Vec<_> =
            claims_in(vm, host).zip(rates).map(|share| allocation(share, Uses::from_slice(&[(0, 1.0)]))).collect();
        check_max_min(&shares, |_| vm.served_mhz).map_err(|problem| format!("in VM `{}`, {problem}", vm.name()))?;
    }
    Ok(())
}

fn check_whereabouts(cluster: &Cluster) -> Finding {
    let mut places = vec![(0, 0); cluster.vms.len()];
    for host in &cluster.hosts {
        for vm in &host.vms {
            places[vm.index()].0 += 1;
        }
        for vm in &host.incoming {
            places[vm.index()].1 += 1;
        }
    }
    for vm in cluster.waiting_vms() {
        places[vm.id.index()].0 += 1;
    }
    cluster.vms().try_for_each(|vm| {
        let expected = (i32::from(vm.state != VmState::Stopped), i32::from(vm.other_host().is_some()));
        let is_placed = matches!(vm.state, VmState::Running | VmState::Suspended);
        let is_consistent = places[vm.id.index()] == expected && is_placed == vm.host.is_some();
        ensure(is_consistent, || format!("VM `{}` is not in exactly one place", vm.name()))?;
        ensure(is_placed || vm.served_mhz == 0.0, || format!("VM `{}` is served without a host", vm.name()))
    })
}

fn check_shortfall(cluster: &Cluster) -> Finding {
    let mut derived = Shortfall::default();
    for vm in cluster.vms() {
        derived.count(vm, vm.host.map(|host| cluster.host(host)), 1.0);
    }
    let scale = cluster.hosts[0].physical_mhz;
    agree("the CPU lost to slow cores", cluster.shortfall.slow_cores_mhz, derived.slow_cores_mhz, scale)
}

fn check_rules(cluster: &Cluster) -> Finding {
    let is_broken = |&(index, constraint): &(usize, &Constraint)| {
        constraint.continuous && cluster.breaches(index, true, Supposing::Nothing) > 0.0
    };
    let unnoticed = cluster
        .rules
        .constraints
        .iter()
        .enumerate()
        .filter(is_broken)
        .find(|&(index, _)| !cluster.broken_rules.contains(&index));
    unnoticed.map_or(Ok(()), |(index, constraint)| {
        Err(format!("rule {index} ({}) is broken unnoticed", constraint.rule.name()))
    })
}

fn verdict(finding: Finding, cluster: &Cluster) -> Result<(), SimError> {
    finding.map_err(|problem| SimError::Audit { time_s: cluster.now_s, problem })
}

fn host_verdict(finding: Finding, host: HostId, cluster: &Cluster) -> Result<(), SimError> {
    verdict(finding.map_err(|problem| format!("on host `{}`, {problem}", cluster.host(host).name)), cluster)
}

impl Auditor {
    pub fn check_sums(host: HostId, cluster: &Cluster) -> Result<(), SimError> {
        host_verdict(check_sums(cluster, cluster.host(host)), host, cluster)
    }

    pub fn check_shares(host: HostId, cluster: &Cluster, meters: &Meters) -> Result<(), SimError> {
        host_verdict(check_shares(cluster, cluster.host(host), meters.served_mhz(host)), host, cluster)
    }

    /// A larger one waits for the next full check.
    pub fn check_small_network(cx: &Context<'_>) -> Result<(), SimError> {
        if cx.network.transfers() > 4 * VISITS_PER_INSTANT {
            return Ok(());
        }
        verdict(cx.network.audit(), cx.cluster)
    }

    /// Checks the rates that are about to hold for `elapsed_s`.
    pub fn check_interval(
        &mut self,
        elapsed_s: f64,
        cx: &Context<'_>,
        meters: &Meters,
        migrations: &Migrations,
    ) -> Result<(), SimError> {
        let cluster = &*cx.cluster;
        self.demand_mhz_s += cx.accounting.rates().cpu_demand_mhz * elapsed_s;
        self.served_mhz_s += cx.accounting.rates().cpu_served_mhz * elapsed_s;
        self.visits_earned += VISITS_PER_INSTANT;
        let size = cluster.hosts.len() + cluster.vms.len() + cx.network.transfers();
        if self.visits_earned < size && cluster.now_s > 0.0 {
            return Ok(());
        }
        self.visits_earned = 0;
        for host in &cluster.hosts {
            Self::check_sums(host.id, cluster)?;
            Self::check_shares(host.id, cluster, meters)?;
        }
        verdict(check_whereabouts(cluster), cluster)?;
        verdict(check_shortfall(cluster), cluster)?;
        verdict(check_rules(cluster), cluster)?;
        verdict(migrations.audit(), cluster)?;
        verdict(cx.network.audit(), cluster)
    }

    /// Demand and service were each integrated twice, by VM or host and over the cluster.
    pub fn check_totals(&self, cx: &Context<'_>) -> Result<(), SimError> {
        let cluster = &*cx.cluster;
        let sums = cx.accounting.lifelong();
        let scale = 1e-3 * cluster.now_s * cluster.hosts.iter().map(|host| host.physical_mhz).sum::<f64>();
        verdict(agree("the CPU demanded", sums.vm_demand_mhz_s, self.demand_mhz_s, scale), cluster)?;
        verdict(agree("the CPU served", sums.host_served_mhz_s, self.served_mhz_s, scale), cluster)?;
        let most_mhz_s = sums.vm_demand_mhz_s.min(sums.host_served_mhz_s) + 1e-7 * scale.max(sums.vm_served_mhz_s);
        let excess = || "VMs got more CPU than was demanded or served".to_owned();
        verdict(ensure(sums.vm_served_mhz_s <= most_mhz_s, excess), cluster)
    }
}

#[cfg(test)]
mod tests {
    use crate::world::World;
    use crate::{Change, Engine, Event, HostId, HostSpec, Settings, SimError, VmSpec};

    fn audit_after(damage: impl FnOnce(&mut World)) -> Result<(), SimError> {
        let settings = Settings { audit: true, ..Settings::default() };
        let hosts = [HostSpec::new("a", 2, 4096.0), HostSpec::new("b", 2, 4096.0)];
        let mut engine = Engine::new(&hosts, &settings, None)?;
        let arrival = Event::new(0.0, Change::arrive(0, VmSpec::new("v", 1.0, 512.0)));
        engine.add_events([arrival, Event::new(1.0, Change::Cpu { slot: 0, cores: 0.5 })]);
        while engine.advance(2.0, &mut ())?.is_some() {}
        damage(&mut engine.world);
        engine.finish(10.0, &mut ()).map(drop)
    }

    #[test]
    fn each_kind_of_damage_is_found() {
        assert!(audit_after(|_| {}).is_ok());
        let damages: [fn(&mut World); 5] = [
            |run| run.cluster.hosts[0].booked.memory_mib += 512.0,
            |run| run.cluster.vms[0].served_mhz = 400.0,
            |run| run.cluster.vms[0].host = Some(HostId::new(1)),
            |run| run.cluster.demand_mhz += 100.0,
            |run| run.accounting.rates_mut().cpu_served_mhz += 100.0,
        ];
        for (number, damage) in damages.into_iter().enumerate() {
            assert!(matches!(audit_after(damage), Err(SimError::Audit { .. })), "damage {number}");
        }
    }
}
