//! A scenario's network, disks and applications, checked against its hosts.

use std::sync::Arc;

use restow_sim::topology::Routing;
use restow_sim::units::Seconds;
use restow_sim::work::{Application, Arrivals, Scheduling, Step, VmGroup, Work};
use restow_sim::{Event, HostSpec, Policy, SettingError, SimError, Simulation};
use restow_traces::read_task_list;

use super::inputs::{Inputs, must_exist};
use crate::error::Result;
use crate::experiment::{Point, Subject};

pub(super) struct Infrastructure {
    pub routing: Arc<dyn Routing>,
    /// With the tasks of any list.
    pub work: Work,
    /// The VMs that applications run in, each with whether it is made for them.
    pub vms: Vec<(Arc<str>, bool)>,
    /// For each `[[capacity]]` table.
    varying: Vec<Vec<Subject>>,
}

struct Idle;
impl Policy for Idle {}

/// Submits them all at the start, in turn to a VM on each host that runs one on each core.
fn add_tasks(work: &mut Work, tasks: &[(f64, u64)], hosts: &[HostSpec]) {
    let mut group = VmGroup::new("node", hosts.iter().map(|host| host.cores).fold(f64::INFINITY, f64::min), 0.0);
    group.per_host = Some(1);
    group.scheduling = Scheduling::SpaceShared;
    work.vms.push(group);
    for (line, &(length_s, count)) in (1..).zip(tasks) {
        let mut application = Application::new(format!("list-{line}"), "node", Vec::new());
        let mut arrivals = Arrivals::once(&application.name);
        application.steps = Some(vec![Step::compute(Seconds(length_s))]);
        arrivals.count = Some(count);
        work.application.push(application);
        work.arrivals.push(arrivals);
    }
}

impl Infrastructure {
    /// `of_file` is the network of a platform in XML.
    pub fn prepare(
        point: &Point,
        hosts: &[HostSpec],
        of_file: Option<Arc<dyn Routing>>,
        duration_s: f64,
        inputs: &mut Inputs,
    ) -> Result<Self> {
        let spec = &point.spec;
        let mut settings = point.spec.settings();
        if let Some(path) = &spec.workload.task_list {
            must_exist(path, point, "workload.task_list")?;
            inputs.hash_file(path)?;
            add_tasks(&mut settings.work, &read_task_list(path)?, hosts);
        }
        let invalid = |error: SettingError| point.document.invalid("", error);
        let own_shape =
            spec.network.shapes().into_iter().chain((!spec.network.sites.is_empty()).then_some("sites")).next();
        if let Some(key) = own_shape.filter(|_| of_file.is_some()) {
            return Err(invalid(SettingError::new(
                format!("network.{key}"),
                "cannot go with a platform in XML, which has its own network",
            )));
        }
        let routing = of_file.map_or_else(|| settings.routing_for(hosts), Ok).map_err(invalid)?;
        let vms = settings.check_work(hosts, spec.partitions.count > 1).map_err(invalid)?;
        // Only the kernel knows what else can be wrong with disks.
        if !spec.disk.is_empty()
            && let Err(SimError::Setting(error)) = Simulation::new(hosts, &settings, &mut Idle, &mut ())
        {
            return Err(invalid(error));
        }
        let subjects = spec.capacity.iter().enumerate().map(|(index, capacity)| {
            capacity
                .subjects(hosts, &*routing, &spec.disk, duration_s)
                .map_err(|error| invalid(error.within(&format!("capacity.{index}"))))
        });
        let varying = subjects.collect::<Result<Vec<_>>>()?;
        let mut seen = std::collections::HashSet::new();
        match varying.iter().position(|subjects| !subjects.iter().all(|subject| seen.insert(format!("{subject:?}")))) {
            Some(index) => Err(invalid(SettingError::new(
                format!("capacity.{index}"),
                "names something that an earlier table does",
            ))),
            None => Ok(Self { varying, routing, vms, work: settings.work }),
        }
    }

    /// The changes of speed, in no order.
    pub fn events(&self, point: &Point, duration_s: f64, seed: u64) -> Vec<Event> {
        let tables = point.spec.capacity.iter().zip(&self.varying).enumerate();
        tables.flat_map(|(number, (capacity, subjects))| capacity.events(subjects, duration_s, seed, number)).collect()
    }
}
