//! The load injector of VMPlaceS (Lebre, Pastor and Südholt, Euro-Par 2015).
//!
//! A fixed set of VMs runs throughout. At Poisson times one of them, chosen uniformly, takes a new
//! load from a normal distribution that is clamped to 0–100 % and rounded to a step.

use std::sync::Arc;

use rand::RngExt;
use rand_distr::StandardNormal;
use restow_sim::random::{Stream, stream};
use restow_sim::units::{MBIT_S, MIB, Seconds};
use restow_sim::{Change, Event, HostSpec, Resources, SettingError, VmSpec};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::exponential;
use crate::Replay;
use crate::replay::BATCH;

const MAX_VMS: f64 = 5e7;
const DAY_S: f64 = 86_400.0;

/// A kind of VM. Each VM draws one uniformly.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct VmClass {
    /// Its vCPUs.
    pub vcpus: f64,
    /// Its memory.
    pub memory_mib: f64,
    /// The fastest that it may be migrated.
    pub migration_mbit_s: f64,
    /// What a fully used core dirties, as a percentage of that speed.
    pub dirty_percent: f64,
}

impl Default for VmClass {
    fn default() -> Self {
        Self { vcpus: 1.0, memory_mib: 1024.0, migration_mbit_s: 1000.0, dirty_percent: 0.0 }
    }
}

impl VmClass {
    fn spec(&self, name: String) -> VmSpec {
        let mut spec = VmSpec::new(name, self.vcpus, self.memory_mib);
        spec.migration_mbit_s = Some(self.migration_mbit_s);
        spec.dirty_mib_s = Some(self.migration_mbit_s * MBIT_S / MIB * self.dirty_percent / 100.0);
        spec
    }
}

/// The settings of the generator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct VmPlaces {
    /// The number of VMs for each host.
    pub vms_per_host: f64,
    /// The number of VMs, in place of `vms_per_host`.
    pub vms: Option<u32>,
    /// The mean time between changes of one VM's load.
    pub load_period: Seconds,
    /// The mean of a new load, in percent.
    pub load_mean: f64,
    /// The points by which that mean falls at midnight, which is time 0, and rises at noon.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub daily_swing: Option<f64>,
    /// The standard deviation of a new load, in percent.
    pub load_std: f64,
    /// The number of steps from no load to full load.
    pub load_steps: u32,
    /// What a vCPU demands at full load, in percent of a core.
    pub peak_percent: f64,
    /// Every VM's load at time 0, in percent. Left out, the mean.
    pub initial_load: Option<f64>,
    /// The kinds of VM.
    pub classes: Vec<VmClass>,
}

impl Default for VmPlaces {
    fn default() -> Self {
        Self {
            vms_per_host: 10.0,
            vms: None,
            load_period: Seconds(300.0),
            load_mean: 60.0,
            daily_swing: None,
            load_std: 20.0,
            load_steps: 10,
            peak_percent: 100.0,
            initial_load: None,
            classes: [10.0, 20.0, 30.0, 40.0, 50.0]
                .map(|dirty_percent| VmClass { dirty_percent, ..VmClass::default() })
                .into(),
        }
    }
}

impl VmPlaces {
    /// Checks every value.
    pub fn validate(&self) -> Result<(), SettingError> {
        SettingError::positive("vms_per_host", self.vms_per_host)?;
        SettingError::positive("vms", self.vms.unwrap_or(1).into())?;
        SettingError::period("load_period", self.load_period.0)?;
        SettingError::not_negative("load_std", self.load_std)?;
        SettingError::positive("load_steps", self.load_steps.into())?;
        SettingError::positive("peak_percent", self.peak_percent)?;
        for (key, percent) in [("load_mean", self.load_mean), ("initial_load", self.initial_load.unwrap_or(0.0))] {
            if !(0.0..=100.0).contains(&percent) {
                return Err(SettingError::new(key, format!("must be a percentage from 0 to 100, not {percent}")));
            }
        }
        let widest = self.load_mean.min(100.0 - self.load_mean);
        if let Some(swing) = self.daily_swing.filter(|swing| !(0.0..=widest).contains(swing)) {
            let cause = format!("must be from 0 to {widest}, to keep the mean load from 0 to 100 %, not {swing}");
            return Err(SettingError::new("daily_swing", cause));
        }
        if self.classes.is_empty() {
            return Err(SettingError::new("classes", "must list at least one class"));
        }
        self.classes.iter().enumerate().try_for_each(|(index, class)| {
            let checked = SettingError::not_negative("dirty_percent", class.dirty_percent);
            let checked = checked.and(SettingError::positive("migration_mbit_s", class.migration_mbit_s));
            checked.and(class.spec(String::new()).validate()).map_err(|error| error.within(&format!("classes.{index}")))
        })
    }

    fn load_mean_at(&self, time_s: f64) -> f64 {
        let phase = std::f64::consts::TAU * time_s / DAY_S;
        self.load_mean - self.daily_swing.map_or(0.0, |swing| swing * libm::cos(phase))
    }

    /// The names of the VMs on a platform.
    pub fn vm_names(&self, hosts: &[HostSpec]) -> Vec<Arc<str>> {
        (0..self.vm_count(hosts)).map(|number| format!("vm{number}").into()).collect()
    }

    /// How many VMs it makes on these hosts.
    pub fn vm_count(&self, hosts: &[HostSpec]) -> usize {
        self.vms.map_or(
            (self.vms_per_host * hosts.iter().filter(|host| host.takes_vms).count() as f64).round().max(1.0),
            f64::from,
        ) as usize
    }

    /// The endless workload of one seed.
    pub fn replay<'a>(&'a self, hosts: &'a [HostSpec], seed: u64) -> Result<impl Replay + 'a, SettingError> {
        let vms = self.place(hosts, seed)?;
        let [gaps, victims, loads] =
            ["gaps", "victims", "loads"].map(|purpose| stream(seed, &format!("vmplaces/{purpose}")));
        Ok(Injector { settings: self, hosts, vms, arrived: 0, gaps, victims, loads, time_s: 0.0, batch: Vec::new() })
    }

    /// Fills one host after another, each up to its even share or until the mean load would not fit.
    fn place(&self, hosts: &[HostSpec], seed: u64) -> Result<Vec<Placed>, SettingError> {
        let count = self.vm_count(hosts);
        let key = if self.vms.is_some() { "vms" } else { "vms_per_host" };
        if count as f64 > MAX_VMS {
            return Err(SettingError::new(key, format!("makes {count} VMs, above the limit of {MAX_VMS}")));
        }
        let slowest_mhz = hosts.iter().map(|host| host.core_mhz).fold(f64::INFINITY, f64::min);
        let mean_mhz = self.load_mean / 100.0 * self.peak_percent / 100.0 * slowest_mhz;
        let hosts: Vec<(u32, &HostSpec)> = (0..).zip(hosts).filter(|(_, host)| host.takes_vms).collect();
        let mut classes = stream(seed, "vmplaces/classes");
        let mut host = 0;
        let mut held = 0;
        let mut load = Resources::default();
        let mut vms = Vec::with_capacity(count);
        for number in 0..count {
            let drawn = classes.random_range(0..self.classes.len());
            let class = &self.classes[drawn];
            let need = Resources::new(mean_mhz * class.vcpus, class.memory_mib);
            let capacity =
                |host: &HostSpec| Resources::new((host.cores - host.reserved_cores) * host.core_mhz, host.memory_mib);
            while hosts
                .get(host)
                .is_some_and(|(_, host)| held * hosts.len() >= count || !(load + need).fits_in(capacity(host)))
            {
                host += 1;
                held = 0;
                load = Resources::default();
            }
            let full = || {
                SettingError::new(
                    key,
                    format!("makes {count} VMs, and at their mean load the hosts hold only {number} (seed {seed})"),
                )
            };
            vms.push(Placed { class: drawn as u32, host: hosts.get(host).ok_or_else(full)?.0 });
            held += 1;
            load += need;
        }
        Ok(vms)
    }
}

struct Placed {
    class: u32,
    host: u32,
}

struct Injector<'a> {
    settings: &'a VmPlaces,
    hosts: &'a [HostSpec],
    vms: Vec<Placed>,
    arrived: usize,
    gaps: Stream,
    victims: Stream,
    loads: Stream,
    time_s: f64,
    batch: Vec<Event>,
}

impl Injector<'_> {
    fn arrival(&self, number: usize) -> [Event; 2] {
        let settings = self.settings;
        let vm = &self.vms[number];
        let slot = number as u32;
        let mut spec = settings.classes[vm.class as usize].spec(format!("vm{number}"));
        spec.host = Some(self.hosts[vm.host as usize].name.clone());
        let share = settings.initial_load.unwrap_or(settings.load_mean_at(0.0)) / 100.0 * settings.peak_percent / 100.0;
        let cores = share * spec.size.vcpus;
        [Change::arrive(slot, spec), Change::Cpu { slot, cores }].map(|change| Event::new(0.0, change))
    }

    fn next_change(&mut self) -> Event {
        let VmPlaces { load_period, load_std, load_steps, peak_percent, .. } = *self.settings;
        self.time_s += exponential(&mut self.gaps, load_period.0 / self.vms.len() as f64);
        let slot = self.victims.random_range(0..self.vms.len() as u32);
        let load_mean = self.settings.load_mean_at(self.time_s);
        let percent = (load_mean + load_std * self.loads.sample::<f64, _>(StandardNormal)).clamp(0.0, 100.0);
        let step = (percent * f64::from(load_steps) / 100.0 + 0.5).floor();
        let cores = step * peak_percent / f64::from(load_steps) / 100.0
            * self.settings.classes[self.vms[slot as usize].class as usize].vcpus;
        Event::new(self.time_s, Change::Cpu { slot, cores })
    }
}

impl Replay for Injector<'_> {
    fn next_batch(&mut self) -> crate::error::Result<&[Event]> {
        self.batch.clear();
        while self.batch.len() < BATCH {
            if self.arrived < self.vms.len() {
                self.batch.extend(self.arrival(self.arrived));
                self.arrived += 1;
            } else {
                let event = self.next_change();
                self.batch.push(event);
            }
        }
        Ok(&self.batch)
    }
}
