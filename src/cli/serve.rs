//! `restow serve`, and the command that it starts for each batch.

use std::io::Read;
use std::net::{IpAddr, Ipv4Addr, TcpListener};
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use super::invocation;
use super::output::{say, warn};
use super::ticker::Ticker;
use crate::batch::available_bytes;
use crate::error::{Error, Result};
use crate::experiment::Kinds;
use crate::service::job::{self, Report};
use crate::service::{Limits, Service, random_text};

const MEMORY_GLANCE: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The folder for traces, results and the queue. Experiments can reach nothing outside it
    #[arg(long, value_name = "DIR")]
    root: PathBuf,
    /// With 0, any that is free
    #[arg(long, value_name = "N", default_value_t = 8642)]
    port: u16,
    /// Where to listen. Beyond loopback, the token travels in the clear unless a proxy adds TLS
    #[arg(long, value_name = "IP", default_value_t = Ipv4Addr::LOCALHOST.into())]
    address: IpAddr,
    /// The most batches to run at once
    #[arg(long, value_name = "N", default_value = "2")]
    batches: NonZeroUsize,
    /// The most batches that may wait
    #[arg(long, value_name = "N", default_value = "1000")]
    max_queue: NonZeroUsize,
    /// The largest file that may be uploaded
    #[arg(long, value_name = "MIB", default_value_t = 262_144)]
    max_upload_mib: u64,
    #[command(flatten)]
    of_a_batch: BatchLimits,
}

#[derive(clap::Args)]
struct BatchLimits {
    /// The most runs that a batch may have
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    max_runs: usize,
    /// The most runs of a batch to do at once [default: one for each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// The memory that a batch may take [default: its share of what is available]
    #[arg(long, value_name = "MIB")]
    memory_mib: Option<NonZeroU64>,
}

impl BatchLimits {
    fn among(&self, batches: usize) -> job::Limits {
        job::Limits {
            runs: self.max_runs,
            jobs: self.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, usize::from),
            memory_mib: self.memory_mib.map_or_else(|| (available_bytes() >> 20) / batches as u64, u64::from),
        }
    }
}

pub(super) fn serve(arguments: &Arguments) -> Result {
    let Arguments { root, port, address, .. } = arguments;
    let given = std::env::var_os("RESTOW_TOKEN").filter(|token| !token.is_empty());
    let token = given.as_ref().map_or_else(random_text::<16>, |token| Ok(token.to_string_lossy().into_owned()))?;
    if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::Input("RESTOW_TOKEN can have only ASCII letters, digits and signs".to_owned()));
    }
    let limits = Limits {
        batches_at_once: arguments.batches.get(),
        queue_length: arguments.max_queue.get(),
        upload_bytes: arguments.max_upload_mib.saturating_mul(1 << 20),
        batch: arguments.of_a_batch.among(arguments.batches.get()),
    };
    let program = invocation::program().map_err(|cause| Error::Run(format!("cannot find this program: {cause}")))?;
    let service = Service::open(root, program, token.clone(), limits)?;
    let cannot_listen = |cause| Error::Input(format!("cannot listen on port {port} of {address}: {cause}"));
    let listener = TcpListener::bind((*address, *port)).map_err(cannot_listen)?;
    let url = format!("http://{}/", listener.local_addr().map_err(cannot_listen)?);
    if !address.is_loopback() {
        warn(
            "warning: other machines can reach this, and the token travels in the clear; put a proxy with TLS before it",
        );
    }
    say(format_args!("Serving {} at {url}", root.display()))?;
    if given.is_none() {
        say(format_args!("The token is {token}\nThis link has it: {url}#token={token}"))?;
    }
    service.serve(listener)
}

#[derive(clap::Args)]
pub(super) struct BatchArguments {
    experiment: PathBuf,
    /// Left out, the experiment is only checked
    out: Option<PathBuf>,
    #[command(flatten)]
    limits: BatchLimits,
}

fn report(report: Report) {
    // If the service is gone, this process is about to end.
    say(serde_json::json!(report)).ok();
}

pub(super) fn serve_batch(arguments: &BatchArguments, kinds: &Kinds) -> Result {
    let limits = arguments.limits.among(1);
    std::thread::spawn(|| {
        std::io::stdin().read_to_end(&mut Vec::new()).ok();
        std::process::exit(1)
    });
    let mut system = System::new();
    let _watch = Ticker::start(std::iter::repeat(MEMORY_GLANCE), move |is_over| {
        if !is_over && resident_bytes(&mut system).is_some_and(|bytes| bytes >> 20 > limits.memory_mib) {
            report(Report::out_of_memory(limits.memory_mib));
            std::process::exit(1)
        }
    });
    report(Report::of_outcome(job::work(&arguments.experiment, arguments.out.as_deref(), kinds, limits, &report)));
    Ok(())
}

fn resident_bytes(system: &mut System) -> Option<u64> {
    let own = sysinfo::get_current_pid().ok()?;
    system.refresh_processes_specifics(
        ProcessesToUpdate::Some(&[own]),
        false,
        ProcessRefreshKind::nothing().with_memory(),
    );
    Some(system.process(own)?.memory())
}
