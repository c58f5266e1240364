//! Turns a VMPlaceS configuration into an experiment.

mod properties;

use std::fmt::Write;
use std::path::Path;

use restow_traces::{Location, read_text};

use crate::error::Result;
use properties::Properties;

/// Keys that change nothing in restow, or nothing at all.
const IRRELEVANT: [&str; 5] = [
    "simulation.energy.log",
    "simulator.gotostationarystatus",
    "simulator.vm.suspendduration",
    "simulator.monitoring",
    "vm.memory",
];

/// Speeds in the configuration are MiB/s.
const MBIT_PER_MIB: f64 = 8.388_608;

/// The text of the experiment, and remarks on what did not carry over.
pub(crate) fn from_vmplaces(path: &Path) -> Result<(String, Vec<String>)> {
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut config = Properties::read_with_neighbours(path)?;
    let mut remarks =
        vec!["hosts take the power and latency of VMPlaceS's usual platform file, which is not read".to_owned()];
    let duration_s = config.number("simulator.duration", 1800.0)?;
    let mut text = format!(
        "# Converted from a VMPlaceS configuration.\n\nduration = \"{duration_s}s\"\nseeds = [{}]\n",
        config.number("loadinjector.seed", 23.0)?
    );
    text += &platform(&mut config)?;
    text += &workload(&mut config, &folder.join("vm_classes.txt"))?;
    let algorithm = config.text("simulator.algorithm", "centralized");
    text += &failures(&mut config, algorithm == "hierarchical", duration_s)?;
    text += &policy(&mut config, &algorithm, &mut remarks)?;
    remarks.extend(config.unread().filter(|key| !IRRELEVANT.contains(key)).map(|key| format!("`{key}` was not used")));
    Ok((text, remarks))
}

fn platform(config: &mut Properties) -> Result<String> {
    let count = config.number("hostingnodes.number", 50.0)?;
    let cores = config.number("hostingnodes.cpunumber", 4.0)?;
    let offered = config.number("hostingnodes.cpucapacity", 8000.0)? / 100.0;
    let memory_mib = config.number("hostingnodes.memorytotal", 8192.0)?;
    let nic_mbit_s = 8.0 * config.number("hostingnodes.netbw", 125.0)?;
    let services = config.number("servicenodes.number", 1.0)?;
    // A capacity above the cores is VMPlaceS's way of giving a host more than its platform file does.
    let cores = cores.max(offered);
    Ok(format!(
        "\n[platform]\nservice_nodes = {services}\n\n[platform.hosts]\ncount = {count}\nprefix = \"node\"\ncores = {cores}\nreserved_cores = {}\n\
         memory_mib = {memory_mib}\nnic_mbit_s = {nic_mbit_s}\npower = [110, 200]\nidle_w = 100\n\n[power]\noff_w = 10\n\n[network]\nmodel = \"tcp\"\n",
        cores - offered
    ))
}

fn workload(config: &mut Properties, classes: &Path) -> Result<String> {
    let keys = [
        ("vms", "vm.number", 200.0),
        ("peak_percent", "vm.cpuconsumption", 2000.0),
        ("load_period", "simulator.loadperiod", 180.0),
        ("load_mean", "load.mean", 50.0),
        ("load_std", "load.std", 50.0),
        ("load_steps", "loadinjector.nbcpuconsumptionslots", 2.0),
    ];
    let mut text = "\n[workload.vmplaces]\n".to_owned();
    for (ours, theirs, default) in keys {
        _ = writeln!(text, "{ours} = {}", config.number(theirs, default)?);
    }
    let at = Location::of(classes);
    let (lines, _) = read_text(classes)?;
    text += "classes = [\n";
    for (number, line) in (1..)
        .zip(lines.lines().map(str::trim))
        .filter(|(_, line)| line.contains(':') && !line.starts_with(['/', '#', '*']))
    {
        let numbers: Option<Vec<u32>> = line.split(':').skip(1).map(|field| field.trim().parse().ok()).collect();
        let Some(&[vcpus, memory_mib, _, mib_s, dirty_percent]) = numbers.as_deref() else {
            return Err(at
                .line(number)
                .error("a class is name:vcpus:ram_MB:net_MBps:migration_MBps:dirty_percent, with whole numbers")
                .into());
        };
        let migration_mbit_s = f64::from(mib_s) * MBIT_PER_MIB;
        _ = writeln!(
            text,
            "    {{ vcpus = {vcpus}, memory_mib = {memory_mib}, migration_mbit_s = {migration_mbit_s}, dirty_percent = {dirty_percent} }},"
        );
    }
    if text.ends_with("[\n") { Err(at.error("the file has no VM classes").into()) } else { Ok(text + "]\n") }
}

fn failures(config: &mut Properties, is_snooze: bool, duration_s: f64) -> Result<String> {
    let mut periods = vec![("crash_period", config.number("simulator.crashperiod", 604_800.0)?)];
    if is_snooze && config.flag("snooze.faultmode")? {
        let leader = config.number("snooze.glcrash-period", duration_s / 2.0)?;
        let manager = config.number("snooze.gmcrash-period", 300.0)?;
        periods = vec![("leader_crash_period", leader), ("service_crash_period", manager)];
    }
    periods.push(("crash_duration", config.number("simulator.crashduration", 300.0)?));
    let suspend_period = config.number("simulator.vm.suspendperiod", 3600.0)?;
    if config.flag("vms.suspend")? {
        periods.extend([
            ("suspend_period", suspend_period),
            ("suspend_duration", config.number("simulator.vm.suspendduration", 3600.0)?),
        ]);
    }
    let lines = periods
        .into_iter()
        .filter(|&(_, seconds)| seconds > 0.0)
        .map(|(key, seconds)| format!("{key} = \"{seconds}s\"\n"));
    Ok(format!("\n[failures]\n{}", lines.collect::<String>()))
}

fn policy(config: &mut Properties, algorithm: &str, remarks: &mut Vec<String>) -> Result<String> {
    let class = config.text("simulator.implementation", "Entropy2RP");
    let solver = match class.rsplit('.').next().unwrap_or_default() {
        "Entropy2RP" | "BtrPlaceRP" => "entropy",
        "LazyFirstFitDecreased" => "ffd-lazy",
        "OptimisticFirstFitDecreased" => "ffd-optimistic",
        "ExampleReconfigurationPlanner" => {
            remarks.push("the example planner has no counterpart; lazy FFD stands in for it".to_owned());
            "ffd-lazy"
        }
        other => return Err(config.fault("simulator.implementation", &format!("restow has nothing like `{other}`"))),
    };
    let table = match algorithm {
        "without" => "kind = \"static\"\n".to_owned(),
        "centralized" | "example" => {
            let kind = solver
                .strip_prefix("ffd-")
                .map_or("kind = \"entropy\"".to_owned(), |repair| format!("kind = \"ffd\"\nrepair = \"{repair}\""));
            format!("{kind}\nperiod = \"{}s\"\n", config.number("centralizedresolver.scheduling-periodicity", 30.0)?)
        }
        "hierarchical" => format!(
            "kind = \"snooze\"\nsolver = \"{solver}\"\nperiod = \"{}s\"\nreactive = {}\nheartbeat = \"{}s\"\ntimeout = \"{}s\"\n",
            config.number("snooze.scheduling-periodicity", 30.0)?,
            !config.flag_or("snooze.scheduling-periodic", true)?,
            config.number("snooze.hb-periodicity", 2.0)?,
            config.number("snooze.hb-timeout", 5.0)?,
        ),
        "distributed" => format!(
            "kind = \"dvms\"\nsolver = \"{solver}\"\nmin_partition_size = {}\n",
            config.number("minimum_partition_size", 2.0)?.max(2.0)
        ),
        other => {
            return Err(config.fault(
                "simulator.algorithm",
                &format!("`{other}` is none of centralized, hierarchical, distributed, example, without"),
            ));
        }
    };
    Ok(format!(
        "\n[[policy]]\n{table}{}",
        if config.flag("hosts.turn_off")? { "power_off_after = \"0s\"\n" } else { "" }
    ))
}
