//! Lays nested steps out as a flat list of operations.

use std::ops::Range;

use super::program::{Names, Op};
use super::{Programs, Step, Work};
use crate::SettingError;

const MAX_DEPTH: usize = 32;
const MAX_OPS: usize = 10_000_000;

type Compiled<T = ()> = Result<T, SettingError>;

pub(super) struct Compiler<'a> {
    pub work: &'a Work,
    pub groups: Names<'a>,
    pub vms: Names<'a>,
    pub disks: Names<'a>,
    pub targets: Vec<Range<usize>>,
    pub all_programs: Option<&'a dyn Programs>,
    pub programs: Vec<String>,
    pub ops_made: usize,
}

pub(super) fn look_up(names: &Names<'_>, key: &str, name: &str, noun: &str) -> Result<usize, SettingError> {
    names.get(name).copied().ok_or_else(|| {
        let known: Vec<&str> = names.keys().copied().take(12).collect();
        let known =
            if known.is_empty() { "there is none".to_owned() } else { format!("there are: {}", known.join(", ")) };
        SettingError::new(key, format!("names `{name}`, which is no {noun} ({known})"))
    })
}

impl Step {
    /// None for a block or a program.
    pub(crate) fn action(&self, peers: &Names<'_>, disks: &Names<'_>) -> Compiled<Option<Op>> {
        self.check_keys()?;
        let background = self.background;
        let disk = || match &self.disk {
            None if disks.is_empty() => Err(SettingError::new("", "needs a disk, and there is no [[disk]]")),
            None => Ok(0),
            Some(name) => look_up(disks, "disk", name, "disk"),
        };
        Ok(Some(match self {
            Self { compute: Some(time), .. } => Op::Compute(time.checked("compute")?),
            Self { delay: Some(time), .. } => Op::Delay(time.checked("delay")?),
            Self { send: Some(_), to: None, .. } => return Err(SettingError::new("send", "needs `to`")),
            Self { send: Some(bytes), to: Some(to), .. } => {
                Op::Send { to: look_up(peers, "to", to, "task")?, bytes: bytes.checked("send")?, background }
            }
            Self { receive: Some(from), .. } => {
                Op::Receive { from: look_up(peers, "receive", from, "task")?, background }
            }
            Self { read: Some(bytes), .. } => {
                Op::Access { disk: disk()?, is_write: false, bytes: bytes.checked("read")?, background }
            }
            Self { write: Some(bytes), .. } => {
                Op::Access { disk: disk()?, is_write: true, bytes: bytes.checked("write")?, background }
            }
            Self { delete: Some(bytes), .. } => Op::Delete { disk: disk()?, bytes: bytes.checked("delete")? },
            Self { wait: true, .. } => Op::Wait,
            _ => return Ok(None),
        }))
    }

    /// Refuses a step that does none or several things, or has a key that what it does would pass over.
    fn check_keys(&self) -> Compiled {
        let block: &[&str] = &["times", "on", "request", "reply", "hold", "tokens", "memory"];
        let verbs: [(&str, bool, &[&str]); 11] = [
            ("compute", self.compute.is_some(), &[]),
            ("delay", self.delay.is_some(), &[]),
            ("send", self.send.is_some(), &["to", "background"]),
            ("receive", self.receive.is_some(), &["background"]),
            ("read", self.read.is_some(), &["disk", "background"]),
            ("write", self.write.is_some(), &["disk", "background"]),
            ("delete", self.delete.is_some(), &["disk"]),
            ("wait", self.wait, &[]),
            ("program", self.program.is_some(), &[]),
            ("steps", self.steps.is_some(), block),
            ("run", self.run.is_some(), block),
        ];
        let mut given = verbs.iter().filter(|verb| verb.1);
        let (Some((verb, _, allowed)), None) = (given.next(), given.next()) else {
            return Err(SettingError::new("", format!("needs exactly one of {}", verbs.map(|verb| verb.0).join(", "))));
        };
        let others = [
            ("to", self.to.is_some(), None),
            ("disk", self.disk.is_some(), None),
            ("background", self.background, None),
            ("times", self.times.is_some(), None),
            ("on", self.on.is_some(), None),
            ("hold", self.hold.is_some(), None),
            ("memory", self.memory.is_some(), None),
            ("request", self.request.is_some(), self.on.is_none().then_some("on")),
            ("reply", self.reply.is_some(), self.on.is_none().then_some("on")),
            ("tokens", self.tokens.is_some(), self.hold.is_none().then_some("hold")),
        ];
        others.into_iter().filter(|other| other.1).try_for_each(|(key, _, lacks)| match lacks {
            _ if !allowed.contains(&key) => Err(SettingError::new(key, format!("does not go with `{verb}`"))),
            Some(other) => Err(SettingError::new(key, format!("needs `{other}`"))),
            None => Ok(()),
        })
    }
}

impl Compiler<'_> {
    /// A group, or one VM of a group.
    pub fn target(&mut self, name: &str) -> Compiled<usize> {
        match self.vms.get(name).filter(|_| !self.groups.contains_key(name)) {
            Some(&member) => {
                self.targets.push(member..member + 1);
                Ok(self.targets.len() - 1)
            }
            None => look_up(&self.groups, "on", name, "group of `work.vms` or VM of one"),
        }
    }

    pub fn task(&mut self, steps: &[Step], peers: &Names<'_>) -> Compiled<Vec<Op>> {
        let mut code = vec![Op::HoldSeat];
        self.steps(steps, peers, 0, &mut code)?;
        code.extend([Op::Wait, Op::Release]);
        Ok(code)
    }

    fn steps(&mut self, steps: &[Step], peers: &Names<'_>, depth: usize, code: &mut Vec<Op>) -> Compiled {
        for (index, step) in steps.iter().enumerate() {
            self.ops_made += 1;
            if depth > MAX_DEPTH || self.ops_made > MAX_OPS {
                let limits = format!("go beyond {MAX_DEPTH} levels or {MAX_OPS} steps; does a routine run itself?");
                return Err(SettingError::new("steps", limits));
            }
            let outcome = step.action(peers, &self.disks).and_then(|op| match op {
                Some(op) => {
                    code.push(op);
                    Ok(())
                }
                None => self.block(step, peers, depth, code),
            });
            outcome.map_err(|error| {
                SettingError::new(format!("steps.{index}.{}", error.key).trim_end_matches('.'), error.problem)
            })?;
        }
        Ok(())
    }

    fn block(&mut self, step: &Step, peers: &Names<'_>, depth: usize, code: &mut Vec<Op>) -> Compiled {
        if let Some(name) = &step.program {
            if !self.all_programs.is_some_and(|programs| programs.has(name)) {
                return Err(SettingError::new("program", format!("names `{name}`, and there is no [programs.{name}]")));
            }
            code.push(Op::Ask(self.programs.len()));
            self.programs.push(name.clone());
        }
        let work = self.work;
        let mut closing = Vec::new();
        if let Some(times) = step.times {
            SettingError::positive("times", times as f64)?;
            code.push(Op::Repeat(times));
            closing.push(Op::Again(code.len()));
        }
        if let Some(on) = &step.on {
            let [there, back] = [("request", step.request), ("reply", step.reply)].map(|(key, bytes)| {
                bytes
                    .map(|bytes| Ok(Op::Cross { bytes: bytes.checked(key)?, is_outward: key == "request" }))
                    .transpose()
            });
            code.extend([Some(Op::Visit(self.target(on)?)), there?, Some(Op::HoldSeat)].into_iter().flatten());
            closing.extend([Some(Op::Return), back?, Some(Op::Release)].into_iter().flatten());
        }
        if let Some(name) = &step.hold {
            let pool = look_up(&work.pools.keys().map(String::as_str).zip(0..).collect(), "hold", name, "pool")?;
            let tokens = step.tokens.unwrap_or(1.0);
            let most = work.pools[name];
            SettingError::unless(
                tokens > 0.0 && tokens <= most,
                "tokens",
                &format!("above 0 and at most the pool's {most}"),
                tokens,
            )?;
            code.push(Op::Hold { pool, tokens });
            closing.push(Op::Release);
        }
        if let Some(bytes) = step.memory {
            code.push(Op::HoldMemory(bytes.checked("memory")?));
            closing.push(Op::Release);
        }
        if let Some(name) = &step.run {
            look_up(&work.routines.keys().map(String::as_str).zip(0..).collect(), "run", name, "routine")?;
            // Of nested routines, the message names the one that has the fault.
            self.steps(&work.routines[name], peers, depth + 1, code).map_err(|error| {
                match error.problem.starts_with("runs `") {
                    true => SettingError::new("run", error.problem),
                    false => SettingError::new("run", format!("runs `{name}`, where {error}")),
                }
            })?;
        }
        self.steps(step.steps.as_deref().unwrap_or_default(), peers, depth + 1, code)?;
        code.extend(closing.into_iter().rev());
        Ok(())
    }
}
