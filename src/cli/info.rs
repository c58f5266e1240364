//! What `restow trace info` prints.

use crate::library::describe_notes;
use restow_analysis::text::{decimals_for, grouped, table};
use restow_traces::{Facts, Life, NoteKind, Profile, Trace};
use serde_json::{Map, Value, json};
use statrs::statistics::{Data, OrderStatistics};

pub(super) const CHART_WIDTH: usize = 64;
const CHART_HEIGHT: usize = 6;

pub(super) fn as_json(facts: &Facts) -> Value {
    let counts = |kind: NoteKind| -> Map<String, Value> {
        facts.notes.iter().filter(|note| note.kind == kind).map(|note| (note.name.clone(), note.count.into())).collect()
    };
    json!({
        "format": facts.format,
        "vms": facts.vms,
        "hosts": facts.hosts,
        "samples": facts.samples,
        "start_s": facts.start_s,
        "end_s": facts.end_s,
        "cpu_demand_core_s": facts.cpu_demand_core_s,
        "cpu_demand_mhz_s": facts.cpu_demand_mhz_s,
        "repairs": counts(NoteKind::Repair),
        "assumptions": counts(NoteKind::Assumption),
        "as_read": facts.figures,
        "imported_from": facts.imported_from,
        "problem": facts.problem,
    })
}

fn figure(value: f64, digits: i32) -> String {
    grouped(value, if value.fract() == 0.0 { 0 } else { decimals_for(value, digits) })
}

fn length(seconds: f64) -> String {
    let (unit_s, unit) = [(86_400.0, "days"), (3600.0, "hours"), (60.0, "min")]
        .into_iter()
        .find(|unit| seconds >= 2.0 * unit.0)
        .unwrap_or((1.0, "s"));
    format!("{} {unit}", figure(seconds / unit_s, 2))
}

pub(super) fn for_people(trace: &Trace, profile: &Profile) -> String {
    let facts = trace.facts();
    let hosts = || trace.hosts().iter().filter(|host| host.present);
    let cores = hosts().map(|host| host.cores).sum::<f64>();
    let memory_mib = hosts().map(|host| host.memory_mib).sum::<f64>();
    let against = |amount: f64, capacity: f64| {
        if capacity > 0.0 { format!(" ({:.0} % of the hosts')", 100.0 * amount / capacity) } else { String::new() }
    };
    let mean = facts.cpu_demand_core_s / trace.duration_s().max(1e-9);
    let peak = profile.demand_cores.iter().copied().fold(0.0, f64::max);
    let size = [
        format!(
            "Format      {}{}",
            facts.format,
            facts.imported_from.as_ref().map(|format| format!(", imported from {format}")).unwrap_or_default()
        ),
        format!(
            "Span        {}, from {} s to {} s",
            length(trace.duration_s()),
            figure(facts.start_s, 7),
            figure(facts.end_s, 7)
        ),
        format!(
            "VMs         {}, at most {} at a time",
            figure(facts.vms as f64, 1),
            figure(profile.peak_vms as f64, 1)
        ),
        format!("Samples     {}", figure(facts.samples as f64, 1)),
        format!(
            "Hosts       {}, at the start with {} cores and {} GiB",
            figure(facts.hosts as f64, 1),
            figure(cores + 0.0, 3),
            figure(memory_mib / 1024.0 + 0.0, 3)
        ),
        format!(
            "CPU demand  {} core·s; on average {} cores{}",
            figure(facts.cpu_demand_core_s, 7),
            figure(mean, 3),
            against(mean, cores)
        ),
        format!(
            "Memory      at most {} GiB requested{}",
            figure(profile.peak_memory_mib / 1024.0, 3),
            against(profile.peak_memory_mib, memory_mib)
        ),
    ];
    let as_read: String =
        facts.figures.iter().map(|(name, &value)| format!("\n  {name} = {}", figure(value + 0.0, 7))).collect();
    let sections = [
        size.join("\n"),
        if peak > 0.0 { chart(&profile.demand_cores, peak, trace.duration_s()) } else { String::new() },
        if profile.lives.is_empty() { String::new() } else { distributions(&profile.lives) },
        if as_read.is_empty() { as_read } else { format!("As read:{as_read}") },
        describe_notes(&facts.notes),
    ];
    sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n\n")
}

fn chart(values: &[f64], peak: f64, duration_s: f64) -> String {
    const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let rows = (0..CHART_HEIGHT).rev().map(|row| {
        let cell = |value: &f64| {
            EIGHTHS[((value / peak * CHART_HEIGHT as f64 - row as f64) * 8.0).round().clamp(0.0, 8.0) as usize]
        };
        let label = if row == CHART_HEIGHT - 1 {
            figure(peak, 3)
        } else if row == 0 {
            "0".to_owned()
        } else {
            String::new()
        };
        format!("{label:>10} │{}\n", values.iter().map(cell).collect::<String>().trim_end())
    });
    format!(
        "Cores demanded\n{}{:>12}0{:>width$}",
        rows.collect::<String>(),
        "",
        length(duration_s),
        width = CHART_WIDTH - 1
    )
}

fn distributions(lives: &[Life]) -> String {
    let row = |name: &str, value: fn(&Life) -> f64, show: fn(f64) -> String| {
        let mut values = Data::new(lives.iter().map(value).collect::<Vec<f64>>());
        let rank = |share: f64| 1 + (share * (lives.len() - 1) as f64).round() as usize;
        let quantiles = [0.0, 0.1, 0.5, 0.9, 0.99, 1.0].map(|share| show(values.order_statistic(rank(share))));
        [name.to_owned()].into_iter().chain(quantiles).collect()
    };
    let rows = [
        row("vCPUs", |life| life.size.vcpus, |value| figure(value, 2)),
        row("mean cores used", |life| life.cores, |value| figure(value, 2)),
        row("memory MiB", |life| life.size.memory_mib, |value| figure(value, 2)),
        row("life in the trace", |life| life.length_s, length),
    ];
    table(["Each VM", "least", "10 %", "median", "90 %", "99 %", "most"].map(String::from).into(), rows, 1)
}
