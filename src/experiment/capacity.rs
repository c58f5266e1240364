//! The `[[capacity]]` tables: CPUs, links and disks whose speed varies over time.

use restow_sim::random::{scattered, stream};
use restow_sim::topology::Routing;
use restow_sim::units::Seconds;
use restow_sim::{Change, DiskSpec, Event, HostId, HostSpec, SettingError};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cost::{Step, check_steps};

/// They are all made before a run starts, and each takes 32 bytes.
const MAX_CHANGES: f64 = 2e7;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Capacity {
    of: Resource,
    /// A name that ends in `*` stands for all that start with it. Left out, all.
    #[serde(default)]
    names: Vec<String>,
    steps: Option<Vec<Step>>,
    scatter: Option<f64>,
    period: Option<Seconds>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Resource {
    Cpu,
    Link,
    Disk,
}

/// What varies, as a change to its full speed.
pub(crate) type Subject = Change;

impl Capacity {
    fn validate(&self) -> Result<(), SettingError> {
        SettingError::period("period", self.period.map_or(1.0, |period| period.0))?;
        match (&self.steps, self.scatter, self.period) {
            (Some(steps), None, period) => {
                check_steps(
                    "steps",
                    steps,
                    if self.of == Resource::Cpu { SettingError::positive } else { SettingError::not_negative },
                )?;
                let is_within = period.is_none_or(|period| steps.iter().all(|step| step.from < period));
                is_within.then_some(()).ok_or_else(|| SettingError::new("steps", "must all be within `period`"))
            }
            (None, Some(scatter), Some(_)) => SettingError::fraction("scatter", scatter),
            (None, Some(_), None) => {
                Err(SettingError::new("scatter", "needs the `period` after which it is drawn again"))
            }
            _ => Err(SettingError::new("steps", "or `scatter` must be given, and not both")),
        }
    }

    fn periods(&self, duration_s: f64) -> f64 {
        self.period.map_or(1.0, |period| (duration_s / period.0).ceil())
    }

    pub fn subjects(
        &self,
        hosts: &[HostSpec],
        routing: &dyn Routing,
        disks: &[DiskSpec],
        duration_s: f64,
    ) -> Result<Vec<Subject>, SettingError> {
        self.validate()?;
        let share = 1.0;
        let ids = || (0..hosts.len()).map(HostId::new);
        let copies_of = |(disk, spec): (u32, &DiskSpec)| {
            let copies = ids().take(if spec.host.is_some() { 1 } else { usize::MAX });
            Vec::from_iter(copies.map(|host| (spec.name.clone(), Change::DiskSpeed { disk, host, share })))
        };
        let all: Vec<(String, Subject)> = match self.of {
            Resource::Cpu => {
                ids().map(|host| (hosts[host.index()].name.to_string(), Change::HostSpeed { host, share })).collect()
            }
            Resource::Link => (0..routing.link_count())
                .map(|it| (routing.link_name(it), Change::LinkSpeed { link: it as u32, share }))
                .collect(),
            Resource::Disk => (0..).zip(disks).flat_map(copies_of).collect(),
        };
        let matches = |pattern: &String, name: &str| {
            pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
        };
        if let Some(unknown) = self.names.iter().find(|pattern| !all.iter().any(|(name, _)| matches(pattern, name))) {
            let hint = restow_traces::did_you_mean(unknown, all.iter().map(|(name, _)| name.as_str()));
            return Err(SettingError::new("names", format!("has `{unknown}`, which matches nothing{hint}")));
        }
        let chosen = all
            .into_iter()
            .filter(|(name, _)| self.names.is_empty() || self.names.iter().any(|pattern| matches(pattern, name)));
        let subjects: Vec<Subject> = chosen.map(|(_, subject)| subject).collect();
        match self.periods(duration_s) * (subjects.len() * self.steps.as_ref().map_or(1, Vec::len)) as f64 {
            0.0 => Err(SettingError::new("of", "names a kind of which there is none")),
            changes if changes > MAX_CHANGES => {
                Err(SettingError::new("period", format!("makes more changes than the limit of {MAX_CHANGES}")))
            }
            _ => Ok(subjects),
        }
    }

    /// `number` tells this table's random numbers from those of the others.
    pub fn events(&self, subjects: &[Subject], duration_s: f64, seed: u64, number: usize) -> Vec<Event> {
        let mut random = stream(seed, &format!("capacity/{number}"));
        let mut events = Vec::new();
        let steps = self.steps.as_deref().unwrap_or(&[Step { from: Seconds(0.0), value: 1.0 }]);
        for offset_s in
            (0..self.periods(duration_s) as u64).map(|turn| turn as f64 * self.period.map_or(0.0, |period| period.0))
        {
            for (step, subject) in steps.iter().flat_map(|step| subjects.iter().map(move |subject| (step, subject))) {
                let mut change = subject.clone();
                if let Change::HostSpeed { share, .. }
                | Change::LinkSpeed { share, .. }
                | Change::DiskSpeed { share, .. } = &mut change
                {
                    *share = step.value * scattered(self.scatter.unwrap_or(0.0), &mut random);
                }
                events.push(Event::new(offset_s + step.from.0, change));
            }
        }
        events
    }
}
