//! Where the workers run: on threads, as the tasks of `srun`, or as processes that this one starts.

use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant, SystemTime};

use restow_sim::units::Seconds;
use restow_traces::read_worker_list;

use super::invocation;
use super::output::warn;
use crate::error::{Error, Result};
use crate::partition::Seat;
use crate::slurm;

const LOOPBACK: &str = "127.0.0.1";

/// How long the others get to notice that a worker has ended, before they are killed.
const GRACE: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(super) struct Deployment {
    /// Run each part as a process on the next of these machines, as in node1,node2:7000
    #[arg(long, value_name = "HOSTS", value_delimiter = ',', conflicts_with = "worker_list")]
    workers: Vec<String>,
    /// The same from a file, with a machine and optionally a port on each line
    #[arg(long, value_name = "FILE")]
    worker_list: Option<PathBuf>,
    /// What starts a worker, given its machine and a shell command [default: ssh, or for this machine sh]
    #[arg(long, value_name = "COMMAND")]
    launcher: Option<String>,
    /// How long a worker that is ready waits for the others
    #[arg(long, value_name = "TIME", default_value = "5m")]
    connect_timeout: Seconds,
    /// Given by the launcher to each worker: its number, and the token of this start
    #[arg(long, hide = true, num_args = 2)]
    seat: Vec<String>,
}

pub(super) enum Role {
    /// This process does it all.
    Alone,
    Worker(Seat),
    /// It only starts a worker on each of these machines.
    Launcher(Vec<String>),
}

fn give_up(cause: &str) -> ! {
    warn(format_args!("error: {cause}"));
    std::process::exit(1)
}

fn is_this_machine(name: &str) -> bool {
    name == "localhost" || name.parse().is_ok_and(|address: std::net::IpAddr| address.is_loopback())
}

fn address_of_this_node() -> Result<String> {
    let node = std::env::var("SLURMD_NODENAME").unwrap_or_default();
    let address = slurm::reachable_address(&node).map(|address| address.to_string());
    address.ok_or_else(|| Error::Run(format!("the node `{node}` has no address that other nodes could reach")))
}

impl Deployment {
    /// Each with its port, or 0.
    pub fn machines(&self) -> Result<Vec<(String, u16)>> {
        let parse = |entry: &String| {
            let (name, port) = entry.trim().split_once(':').unwrap_or((entry.trim(), "0"));
            port.parse()
                .ok()
                .map(|port| (name.to_owned(), port))
                .ok_or_else(|| Error::Input(format!("--workers {entry}: expected HOST or HOST:PORT")))
        };
        let machines = match &self.worker_list {
            Some(file) => read_worker_list(file)?,
            None => self.workers.iter().map(parse).collect::<Result<_>>()?,
        };
        // ssh would take it for an option.
        let odd = machines
            .iter()
            .find(|(name, _)| name.is_empty() || name.starts_with('-') || name.contains(char::is_whitespace));
        odd.map_or(Ok(()), |(name, _)| Err(Error::Input(format!("`{name}` is not the name of a machine"))))
            .map(|()| machines)
    }

    pub fn role(&self, parts: usize) -> Result<Role> {
        let patience = Duration::from_secs_f64(self.connect_timeout.0.min(1e9));
        let listed = self.machines()?;
        if listed.len() > parts {
            return Err(Error::Input(format!("there are {} machines, and only {parts} parts for them", listed.len())));
        }
        let addresses: Vec<(String, u16)> = listed.into_iter().cycle().take(parts).collect();
        let machines: Vec<String> = addresses.iter().map(|address| address.0.clone()).collect();
        if let [index, token] = &self.seat[..] {
            let index = index.parse().ok().filter(|&index: &usize| index < machines.len());
            let index = index.ok_or_else(|| Error::Input("--seat is for the launcher to give".to_owned()))?;
            return Ok(Role::Worker(Seat {
                index,
                token: token.clone(),
                address: addresses[index].clone(),
                machines,
                patience,
                give_up,
            }));
        }
        let number = |variable: &str| slurm::variable(variable)?.parse::<usize>().ok();
        match (number("STEP_NUM_TASKS").filter(|&tasks| tasks > 1 && parts > 1), number("PROCID")) {
            _ if !machines.is_empty() => Ok(Role::Launcher(machines)),
            (Some(tasks), Some(index)) if tasks == parts && index < parts => {
                let spans_nodes = number("STEP_NUM_NODES").is_some_and(|nodes| nodes > 1);
                let address = if spans_nodes { address_of_this_node()? } else { LOOPBACK.to_owned() };
                Ok(Role::Worker(Seat {
                    index,
                    machines: vec![slurm::variable("STEP_NODELIST").unwrap_or_default(); parts],
                    token: ["JOB_ID", "STEP_ID"]
                        .map(|variable| slurm::variable(variable).unwrap_or_default())
                        .join("."),
                    address: (address, 0),
                    patience,
                    give_up,
                }))
            }
            (Some(tasks), _) => {
                Err(Error::Input(format!("srun has started {tasks} tasks, and there are {parts} parts")))
            }
            _ => Ok(Role::Alone),
        }
    }

    fn start(&self, machine: &str, seat: [String; 2]) -> Result<Child> {
        let unusable = |what: &str| Error::Input(format!("{what} cannot be passed to a worker's shell"));
        let own = [std::env::current_dir(), invocation::program()].map(|path| path.ok().map(PathBuf::into_os_string));
        let words =
            own.into_iter().chain(invocation::arguments().into_iter().map(Some)).map(|word| word?.into_string().ok());
        let words = words.chain(["--seat".to_owned()].into_iter().chain(seat).map(Some));
        let words: Vec<String> = words
            .map(|word| shlex::try_quote(&word?).ok().map(String::from))
            .collect::<Option<_>>()
            .ok_or_else(|| unusable("the command"))?;
        let launcher = match &self.launcher {
            None if is_this_machine(machine) => vec!["sh".to_owned(), "-c".to_owned()],
            given => {
                let words = shlex::split(given.as_deref().unwrap_or("ssh")).filter(|words| !words.is_empty());
                [words.ok_or_else(|| unusable("--launcher"))?, vec![machine.to_owned()]].concat()
            }
        };
        let mut command = Command::new(&launcher[0]);
        command
            .args(&launcher[1..])
            .arg(format!("cd {} && exec {}", words[0], words[1..].join(" ")))
            .stdin(Stdio::null());
        command.spawn().map_err(|error| Error::Run(format!("cannot start `{}` for {machine}: {error}", launcher[0])))
    }

    /// Starts this same command as a worker on each machine, and waits for all.
    pub fn launch(&self, machines: &[String]) -> Result {
        let token =
            format!("{}.{}", std::process::id(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos());
        let mut workers = Workers(Vec::new());
        let mut failure = None;
        for (index, machine) in machines.iter().enumerate() {
            workers.0.push((index, self.start(machine, [index.to_string(), token.clone()])?));
        }
        while !workers.0.is_empty() && failure.as_ref().is_none_or(|(since, _): &(Instant, _)| since.elapsed() < GRACE)
        {
            std::thread::sleep(Duration::from_millis(5));
            let mut failed = Vec::new();
            workers.0.retain_mut(|(index, child)| {
                let status = child.try_wait().ok().flatten();
                failed.extend(status.filter(|status| !status.success()).map(|status| (*index, status)));
                status.is_none()
            });
            // Those that only noticed the loss of another end with 1.
            if let Some((index, status)) = failed.into_iter().min_by_key(|(_, status)| status.code() == Some(1)) {
                let kind = if status.code() == Some(2) { Error::Input } else { Error::Run };
                failure.get_or_insert((
                    Instant::now(),
                    kind(format!("worker {index} on {} ended with {status}", machines[index])),
                ));
            }
        }
        failure.map_or(Ok(()), |(_, failure)| Err(failure))
    }
}

/// Those that are still running, which do not outlive this.
struct Workers(Vec<(usize, Child)>);

impl Drop for Workers {
    fn drop(&mut self) {
        // One may have ended in the meantime.
        for (_, child) in &mut self.0 {
            child.kill().and_then(|()| child.wait()).ok();
        }
    }
}
