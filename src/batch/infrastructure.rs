//! A scenario's network, disks and applications, checked against its hosts.

use std::sync::Arc;

use restow_sim::topology::Routing;
use restow_sim::{Event, HostSpec, Policy, SettingError, SimError, Simulation};

use crate::error::Result;
use crate::experiment::{Point, Subject};

pub(super) struct Infrastructure {
    pub routing: Arc<dyn Routing>,
    /// The VMs that applications run in, each with whether it is made for them.
    pub vms: Vec<(Arc<str>, bool)>,
    /// For each `[[capacity]]` table.
    varying: Vec<Vec<Subject>>,
}

struct Idle;
impl Policy for Idle {}

impl Infrastructure {
    /// `of_file` is the network of a platform in XML.
    pub fn prepare(
        point: &Point,
        hosts: &[HostSpec],
        of_file: Option<Arc<dyn Routing>>,
        duration_s: f64,
    ) -> Result<Self> {
        let (spec, settings) = (&point.spec, point.spec.settings());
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
        let vms = spec.work.check(hosts, &spec.disk).map_err(|error| invalid(error.within("work")))?;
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
        let (varying, mut seen) = (subjects.collect::<Result<Vec<_>>>()?, std::collections::HashSet::new());
        match varying.iter().position(|subjects| !subjects.iter().all(|subject| seen.insert(format!("{subject:?}")))) {
            Some(index) => Err(invalid(SettingError::new(
                format!("capacity.{index}"),
                "names something that an earlier table does",
            ))),
            None => Ok(Self { varying, routing, vms }),
        }
    }

    /// The changes of speed, in no order.
    pub fn events(&self, point: &Point, duration_s: f64, seed: u64) -> Vec<Event> {
        let tables = point.spec.capacity.iter().zip(&self.varying).enumerate();
        tables.flat_map(|(number, (capacity, subjects))| capacity.events(subjects, duration_s, seed, number)).collect()
    }
}
