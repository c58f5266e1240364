//! Resolves the names in [`Work`], and makes a [`Program`] of it.

use std::sync::Arc;

use super::compile::{Compiler, look_up};
use super::program::{App, MAX_LIVE_TASKS, Member, Names, Program, Source, Task};
use super::{Application, Arrivals, Draw, Programs, TaskSpec, VmGroup, Work};
use crate::{HostSpec, SettingError, VmSpec};

const MAX_VMS: usize = 10_000_000;

fn numbered<'a>(key: &str, names: impl Iterator<Item = &'a String>) -> Result<Names<'a>, SettingError> {
    let mut numbers = Names::new();
    for (index, name) in names.enumerate() {
        if name.is_empty() || numbers.insert(name, index).is_some() {
            return Err(SettingError::new(format!("{key}.{index}.name"), "must be given, and differ from the others"));
        }
    }
    Ok(numbers)
}

impl VmGroup {
    fn members(&self, hosts: &[HostSpec]) -> Result<Vec<Member>, SettingError> {
        let member = |name: Arc<str>, spec: Option<VmSpec>| Member {
            name,
            scheduling: self.scheduling,
            spec: spec.map(Arc::new),
        };
        if !self.existing.is_empty() {
            let plain = Self {
                name: self.name.clone(),
                existing: self.existing.clone(),
                scheduling: self.scheduling,
                ..Self::default()
            };
            let members =
                (*self == plain).then(|| self.existing.iter().map(|name| member(name.as_str().into(), None)).collect());
            return members.ok_or_else(|| SettingError::new("existing", "goes only with `name` and `scheduling`"));
        }
        let needed = |key: &str, value: Option<f64>| value.ok_or_else(|| SettingError::new(key, "is missing"));
        let mut model = VmSpec::new("", needed("vcpus", self.vcpus)?, needed("memory_mib", self.memory_mib)?);
        model.dirty_mib_s = self.dirty_mib_s;
        model.job = Some(self.name.as_str().into());
        model.validate()?;
        let all: Names<'_> = hosts.iter().filter(|host| host.takes_vms).map(|host| &*host.name).zip(0..).collect();
        self.hosts.iter().try_for_each(|name| look_up(&all, "hosts", name, "host for VMs").map(drop))?;
        let mut places: Vec<Arc<str>> = self.hosts.iter().map(|name| name.as_str().into()).collect();
        if self.per_host.is_some() && places.is_empty() {
            places = hosts.iter().filter(|host| host.takes_vms).map(|host| host.name.clone()).collect();
        }
        let (key, count) = match (self.count, self.per_host) {
            (Some(_), Some(_)) => return Err(SettingError::new("count", "and `per_host` are both given; keep one")),
            (_, Some(each)) => ("per_host", each as usize * places.len()),
            (count, None) => ("count", count.map_or(places.len().max(1), |count| count as usize)),
        };
        SettingError::unless(
            (1..=MAX_VMS).contains(&count),
            key,
            &format!("such that there are 1 to {MAX_VMS} VMs"),
            count as f64,
        )?;
        let made = (0..count).map(|number| {
            let host = places.get(number / self.per_host.unwrap_or(1) as usize % places.len().max(1)).cloned();
            let name: Arc<str> = format!("{}{number}", self.name).into();
            member(name.clone(), Some(VmSpec { name, host, ..model.clone() }))
        });
        Ok(made.collect())
    }
}

impl Arrivals {
    fn compile(&self, apps: &Names<'_>) -> Result<Source, SettingError> {
        let weights: Vec<(&str, &String, f64)> = match &self.application {
            Some(name) if self.mix.is_empty() => vec![("application", name, 1.0)],
            None if !self.mix.is_empty() => self.mix.iter().map(|(name, &weight)| ("mix", name, weight)).collect(),
            _ => return Err(SettingError::new("application", "or `mix` must be given, and not both")),
        };
        let total = weights.iter().map(|it| it.2).sum::<f64>();
        let mut sum = 0.0;
        let mut mix = Vec::new();
        SettingError::positive("mix", total)?;
        for (key, name, weight) in weights {
            SettingError::not_negative(key, weight)?;
            sum += weight;
            mix.push((look_up(apps, key, name, "application")?, sum / total));
        }
        SettingError::not_negative("start", self.start.0)?;
        let limit = |key: &str, count: u64| {
            SettingError::unless(count <= MAX_LIVE_TASKS, key, &format!("at most {MAX_LIVE_TASKS}"), count as f64)
        };
        let (pause, endless) = match (self.per_s, self.every, self.users) {
            (_, _, None) if self.think.is_some() => return Err(SettingError::new("think", "needs `users`")),
            (Some(per_s), None, None) => {
                (SettingError::positive("per_s", per_s).map(|()| Draw::Exponential(1.0 / per_s))?, u64::MAX)
            }
            (None, Some(every), None) => match every.checked("every")? {
                Draw::Fixed(0.0)
                | Draw::Exponential(0.0)
                | Draw::Uniform([_, 0.0])
                | Draw::Lognormal { median: 0.0, .. } => {
                    return Err(SettingError::new("every", "must be above 0; leave it out to submit `count` at once"));
                }
                pause => (pause, u64::MAX),
            },
            (None, None, Some(users)) => {
                limit("users", users.into())?;
                (self.think.map_or(Ok(Draw::Fixed(0.0)), |think| think.checked("think"))?, u64::MAX)
            }
            (None, None, None) => (limit("count", self.count.unwrap_or(1)).map(|()| Draw::Fixed(0.0))?, 1),
            _ => {
                return Err(SettingError::new(
                    "per_s",
                    "is one of `per_s`, `every` and `users`, of which only one can be given",
                ));
            }
        };
        let is_prompt = self.per_s.is_none() && self.users.is_none();
        Ok(Source {
            mix,
            start_s: self.start.0,
            count: self.count.unwrap_or(endless),
            pause,
            users: self.users,
            is_prompt,
        })
    }
}

impl Application {
    fn compile(&self, compiler: &mut Compiler<'_>, apps: &Names<'_>) -> Result<App, SettingError> {
        let (specs, key_of): (Vec<TaskSpec>, fn(usize) -> String) = match (&self.tasks[..], &self.template, &self.steps)
        {
            ([_, ..], None, None) => (self.tasks.clone(), |index| format!("tasks.{index}")),
            ([], Some(template), None) => {
                (template.expand().map_err(|error| error.within("template"))?, |_| "template".into())
            }
            ([], None, Some(steps)) => (vec![TaskSpec::new(&self.name, steps.clone())], |_| String::new()),
            _ => {
                return Err(SettingError::new("tasks", "or `template` or `steps` must be given, and only one of them"));
            }
        };
        let peers = numbered("tasks", specs.iter().map(|task| &task.name))?;
        let mut tasks: Vec<Task> = Vec::new();
        for (index, spec) in specs.iter().enumerate() {
            let mut compile = || {
                for name in &spec.after {
                    let earlier = tasks.get_mut(look_up(&peers, "after", name, "task")?);
                    earlier
                        .ok_or_else(|| SettingError::new("after", "must name tasks that are listed earlier"))?
                        .successors
                        .push(index);
                }
                spec.memory
                    .iter()
                    .flat_map(|point| [point.after.0, point.mib])
                    .try_for_each(|it| SettingError::not_negative("memory", it))?;
                if !spec.memory.is_sorted_by(|a, b| a.after < b.after) {
                    return Err(SettingError::new("memory", "needs each point to come after the one before"));
                }
                let on = spec
                    .on
                    .as_ref()
                    .or(self.on.as_ref())
                    .ok_or_else(|| SettingError::new("on", "is missing; name a group of VMs"))?;
                let hooks = |key: &str, names: &[String]| {
                    names.iter().map(|name| look_up(apps, key, name, "application")).collect::<Result<_, _>>()
                };
                Ok(Task {
                    name: spec.name.clone(),
                    target: compiler.target(on)?,
                    code: compiler.task(&spec.steps, &peers)?,
                    predecessors: spec.after.len(),
                    successors: Vec::new(),
                    memory: spec.memory.iter().map(|point| (point.after.0, point.mib)).collect(),
                    on_init: hooks("on_init", &spec.on_init)?,
                    on_finish: hooks("on_finish", &spec.on_finish)?,
                    on_error: hooks("on_error", &spec.on_error)?,
                })
            };
            let is_shared = |error: &SettingError| key_of(index).is_empty() || error.key == "on" && spec.on.is_none();
            let task =
                compile().map_err(|error| if is_shared(&error) { error } else { error.within(&key_of(index)) })?;
            tasks.push(task);
        }
        Ok(App { name: self.name.clone(), mapping: self.mapping, tasks, records_tasks: self.steps.is_none() })
    }
}

impl Program {
    pub fn of<'a>(
        work: &'a Work,
        disks: Names<'a>,
        all_programs: Option<&'a dyn Programs>,
        hosts: &[HostSpec],
    ) -> Result<Self, SettingError> {
        let mut members = Vec::new();
        let mut targets = Vec::new();
        let groups = numbered("vms", work.vms.iter().map(|group| &group.name))?;
        for (index, group) in work.vms.iter().enumerate() {
            let first = members.len();
            members.extend(group.members(hosts).map_err(|error| error.within(&format!("vms.{index}")))?);
            targets.push(first..members.len());
        }
        let mut vms = Names::new();
        if let Some((_, twice)) =
            members.iter().enumerate().find(|(index, member)| vms.insert(&member.name, *index).is_some())
        {
            return Err(SettingError::new("vms", format!("have two VMs called `{}`", twice.name)));
        }
        work.pools.iter().try_for_each(|(name, &tokens)| SettingError::positive(&format!("pools.{name}"), tokens))?;
        let pools: Vec<(String, f64)> = work.pools.clone().into_iter().collect();
        let names = numbered("application", work.application.iter().map(|app| &app.name))?;
        let mut compiler =
            Compiler { work, groups, vms, disks, targets, all_programs, programs: Vec::new(), ops_made: 0 };
        let apps = work.application.iter().enumerate().map(|(index, app)| {
            app.compile(&mut compiler, &names).map_err(|error| error.within(&format!("application.{index}")))
        });
        let apps = apps.collect::<Result<_, _>>()?;
        let sources = work
            .arrivals
            .iter()
            .enumerate()
            .map(|(index, it)| it.compile(&names).map_err(|error| error.within(&format!("arrivals.{index}"))));
        let sources = sources.collect::<Result<_, _>>()?;
        let Compiler { targets, programs, .. } = compiler;
        Ok(Self { members, targets, pools, programs, apps, sources })
    }
}
