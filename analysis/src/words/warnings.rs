//! What went wrong in a policy's runs, how much, and what to try.

use super::amounts::{amount, level};
use crate::Results;
use crate::metrics::{
    ACTIVE_HOSTS, ENERGY, MEMORY_OVERLOAD, MIGRATIONS, Metric, NOT_EVACUATED, OVERLOAD, REJECTED, STOPPED, UNSERVED,
    WAITING,
};
use crate::sample::{Measured, Sample};
use crate::text::{listed, printable};

/// The shares of the CPU from which it is worth a warning that they go unserved, and that they are lost to slow cores.
const MUCH_UNSERVED: f64 = 0.01;
const MUCH_ON_SLOW_CORES: f64 = 0.0001;
/// The share of the lower bound by which a run is well below it.
const WELL_BELOW: f64 = 0.005;

/// A longer list of policies and amounts is not read.
const MOST_CASES: usize = 5;

const ON_WAITING: &str = "That saves energy only by leaving work undone. Add hosts, admit more in `[admission]`, or place \
                          by `best-fit`, which keeps room for large VMs.";
const ON_STOPPED: &str =
    "They go on asking for what their trace says. If they are meant to end, end them in the trace.";
const ON_SLOW_CORES: &str = "A vCPU gets one core at most, however idle the host. Keep such VMs on faster hosts with a \
                             `fence` rule, or correct `core_mhz` if the speeds are not meant to differ.";

pub(crate) struct Warning<'a> {
    pub policy: &'a str,
    pub kind: &'static str,
    /// A sentence that "under POLICY" can follow.
    trouble: &'static str,
    size: f64,
    /// The size, in words.
    how_much: String,
    advice: String,
    /// Whether another warning gives its cause, so that a reader needs only that one.
    is_echo: bool,
}

impl Warning<'_> {
    pub fn text(&self) -> String {
        paragraph(&[self])
    }
}

/// Of warnings that differ only in their policies and amounts.
fn paragraph(alike: &[&Warning<'_>]) -> String {
    let case = |equal: &[&Warning<'_>]| {
        let policies: Vec<String> = equal.iter().map(|warning| printable(warning.policy)).collect();
        format!("{} ({}{})", listed(&policies), if equal.len() > 1 { "each " } else { "" }, equal[0].how_much)
    };
    let mut worst_first = alike.to_vec();
    worst_first.sort_by(|a, b| b.size.total_cmp(&a.size));
    let cases: Vec<String> = worst_first.chunk_by(|a, b| a.how_much == b.how_much).map(case).collect();
    let Warning { trouble, advice, .. } = alike[0];
    if cases.len() > MOST_CASES {
        return format!("{trouble} under {} policies, most of all {}. {advice}", alike.len(), listed(&cases[..2]));
    }
    format!("{trouble} under {}. {advice}", listed(&cases))
}

/// A paragraph for each trouble and advice, whichever policies it concerns.
pub(crate) fn grouped_warnings(warnings: &[Warning<'_>]) -> Vec<String> {
    let mut groups: Vec<Vec<&Warning<'_>>> = Vec::new();
    for warning in warnings.iter().filter(|warning| !warning.is_echo) {
        match groups.iter_mut().find(|group| (group[0].trouble, &group[0].advice) == (warning.trouble, &warning.advice))
        {
            Some(group) => group.push(warning),
            None => groups.push(vec![warning]),
        }
    }
    groups.iter().map(|group| paragraph(group)).collect()
}

/// By kind, and then by policy.
pub(crate) fn warnings<'a>(results: &Results, all: &[Measured], policies: &[(&'a str, &Sample)]) -> Vec<Warning<'a>> {
    let checks = [
        Runs::unserved,
        Runs::waiting,
        Runs::stopped,
        Runs::memory_overload,
        Runs::slow_cores,
        Runs::endless_migration,
        Runs::not_evacuated,
        Runs::refused,
        Runs::below_bound,
    ];
    let each: Vec<Runs<'a, '_>> =
        policies.iter().map(|&(policy, sample)| Runs { policy, sample, all, results }).collect();
    checks.iter().flat_map(|check| each.iter().filter_map(check)).collect()
}

/// One policy's runs at one setting.
struct Runs<'a, 'm> {
    policy: &'a str,
    sample: &'m Sample,
    all: &'m [Measured],
    results: &'m Results,
}

impl<'a> Runs<'a, '_> {
    fn mean(&self, column: &str) -> f64 {
        Measured::find(self.all, column).and_then(|measured| self.sample.mean(&measured.values)).unwrap_or(0.0)
    }

    fn amount(&self, metric: &Metric) -> String {
        amount(metric, self.mean(metric.column))
    }

    fn level(&self, column: &str) -> Option<String> {
        let metric = Metric::named(column)?;
        Some(level(metric, &self.amount(metric)))
    }

    fn warn(
        &self,
        kind: &'static str,
        trouble: &'static str,
        (size, how_much): (f64, String),
        advice: &str,
    ) -> Option<Warning<'a>> {
        Some(Warning { policy: self.policy, kind, trouble, size, how_much, advice: advice.to_owned(), is_echo: false })
    }

    /// The metric in which a run is furthest below its bound, and by what share.
    fn most_below_bound(&self) -> Option<(Metric, f64)> {
        let mut most: Option<(Metric, f64)> = None;
        for measured in [ENERGY, ACTIVE_HOSTS].iter().filter_map(|metric| Measured::find(self.all, metric.column)) {
            for &row in self.sample.rows.values() {
                let Some((value, bound)) = measured.values[row].zip(measured.bounds.as_ref()?[row]) else { continue };
                let share = 1.0 - value / bound;
                if share > most.map_or(1e-6, |most| most.1) {
                    most = Some((measured.metric, share));
                }
            }
        }
        most
    }

    fn unserved(&self) -> Option<Warning<'a>> {
        let share = Some(self.mean(UNSERVED.column)).filter(|&share| share >= MUCH_UNSERVED)?;
        let warn = |advice: &str| {
            self.warn(
                "unserved",
                "CPU goes unserved",
                (share, format!("{} of the demand", self.amount(&UNSERVED))),
                advice,
            )
        };
        if let Some((cause, advice)) = self.cause_with_a_warning_of_its_own(share) {
            return Some(Warning {
                is_echo: true,
                ..warn(&format!("Much of it is that of VMs that {cause}. {advice}"))?
            });
        }
        warn(if 2.0 * self.mean("pdm") > share {
            "Most of that is denied to VMs while they migrate; move fewer at once, or give migrations faster links."
        } else if self.mean(OVERLOAD.column) == 0.0 {
            "No host was overloaded. Look for caps, suspensions, crashed or booting hosts, slow cores, and VMs that ask \
             for more than their vCPUs: the `vms` table has what each VM asked for and got."
        } else if self.needs_every_host() {
            "The workload needs every host, and at times more; add hosts."
        } else if self.mean(MIGRATIONS.column) == 0.0 {
            "Hosts are overloaded and nothing moves; spread the VMs, book what they request with `admission.cpu = \
             \"request\"`, or take a policy that migrates."
        } else {
            "Hosts are overloaded; leave more headroom, or review more often."
        })
    }

    fn cause_with_a_warning_of_its_own(&self, unserved: f64) -> Option<(&'static str, &'static str)> {
        if 2.0 * self.mean("unserved_on_slow_cores") > unserved {
            return Some(("are on slow cores", ON_SLOW_CORES));
        }
        let whole_s = self.sample.mean(&Measured::find(self.all, WAITING.column)?.wholes)?;
        let weighs = |metric: Metric| 4.0 * self.mean(metric.column) > unserved * whole_s;
        if weighs(WAITING) {
            Some(("wait for a host", ON_WAITING))
        } else {
            weighs(STOPPED).then_some(("are stopped", ON_STOPPED))
        }
    }

    fn needs_every_host(&self) -> bool {
        let hosts =
            self.sample.rows.values().next().and_then(|&row| self.results.table("hosts", row, &["host"]).ok()?);
        hosts.is_some_and(|hosts| self.mean("active_hosts_bound") >= 0.99 * hosts.len() as f64)
    }

    fn waiting(&self) -> Option<Warning<'a>> {
        let mut how_much = (self.mean(WAITING.column) > 0.0).then(|| self.amount(&WAITING))?;
        if self.mean(REJECTED.column) > 0.0 {
            how_much += &format!(", and {} never ran", self.amount(&REJECTED));
        }
        self.warn("waiting", "VMs wait for a host", (self.mean(WAITING.column), how_much), ON_WAITING)
    }

    fn stopped(&self) -> Option<Warning<'a>> {
        let how_much = (self.mean(STOPPED.column) > 0.0).then(|| self.amount(&STOPPED))?;
        self.warn(
            "stopped",
            "VMs are shut down, suspended or destroyed",
            (self.mean(STOPPED.column), how_much),
            ON_STOPPED,
        )
    }

    fn memory_overload(&self) -> Option<Warning<'a>> {
        let how_much = (self.mean(MEMORY_OVERLOAD.column) > 0.0).then(|| self.amount(&MEMORY_OVERLOAD))?;
        let advice = "Real hosts would swap or kill VMs, which costs nothing here. Book all of a VM's memory with \
                      `admission.memory = \"request\"`, or move VMs off sooner.";
        self.warn(
            "memory-overload",
            "VMs use more memory than their hosts have",
            (self.mean(MEMORY_OVERLOAD.column), how_much),
            advice,
        )
    }

    fn slow_cores(&self) -> Option<Warning<'a>> {
        let share = Some(self.mean("unserved_on_slow_cores")).filter(|&share| share >= MUCH_ON_SLOW_CORES)?;
        let how_much = format!("{} of the demand", amount(&UNSERVED, share));
        self.warn("slow-cores", "VMs are held back by cores slower than their own", (share, how_much), ON_SLOW_CORES)
    }

    fn endless_migration(&self) -> Option<Warning<'a>> {
        let count = Some(self.mean("migrations_endless")).filter(|&count| count > 0.0)?;
        let how_much = format!("{} of {}", amount(&MIGRATIONS, count), self.level(MIGRATIONS.column)?);
        let advice = "Their VMs dirty memory about as fast as it can be sent, or faster. Set `migration.auto_converge = {}`, \
                      force an end with `migration.timeout` and `on_timeout = \"force\"`, or give them faster links.";
        self.warn("endless-migration", "Migrations cannot converge", (count, how_much), advice)
    }

    fn not_evacuated(&self) -> Option<Warning<'a>> {
        let count = Some(self.mean(NOT_EVACUATED.column)).filter(|&count| count > 0.0)?;
        let advice = if self.mean(MIGRATIONS.column) == 0.0 {
            "Nothing was moved. That takes a policy that migrates, and other hosts with room."
        } else {
            "The `evacuations` table names the hosts. A VM stays if no other host has room, if a rule holds it, or if it \
             dirties memory too fast to migrate; for the last, try `migration.auto_converge` or `post_copy`."
        };
        let how_much = format!("{} left", self.amount(&NOT_EVACUATED));
        self.warn("not-evacuated", "VMs are still on hosts when their maintenance begins", (count, how_much), advice)
    }

    fn refused(&self) -> Option<Warning<'a>> {
        let count = self.mean("requests_refused");
        let share = count / (count + self.mean(MIGRATIONS.column));
        if !(count >= 10.0 && share >= 0.02 || count >= 3.0 && share >= 0.5) {
            return None;
        }
        let causes = self.sample.rows.values().map(|&row| self.results.runs.value("main_refusal", row));
        let cause = causes.filter_map(|cause| cause.as_str().filter(|text| !text.is_empty()).map(printable)).next();
        let cause = cause.map(|cause| format!("The commonest cause is that {cause}. ")).unwrap_or_default();
        let how_much = format!("{}, beside {}", amount(&MIGRATIONS, count), self.level(MIGRATIONS.column)?);
        let advice = "What was simulated is not all that was planned. If the cluster changes faster than plans are carried \
                      out, try faster links or a shorter `decision_time`; in a script or a policy of your own, check what it asks for.";
        self.warn("refused", "Many requests are refused", (count, how_much), &format!("{cause}{advice}"))
    }

    fn below_bound(&self) -> Option<Warning<'a>> {
        let (metric, share) = self.most_below_bound()?;
        let causes =
            [UNSERVED, WAITING, STOPPED, MEMORY_OVERLOAD].into_iter().filter(|it| self.mean(it.column) > 1e-12);
        let causes: Vec<String> = causes.map(|metric| metric.noun.to_owned()).collect();
        // Any policy that migrates leaves a little unserved, and the table of distances says so.
        if share < WELL_BELOW && !causes.is_empty() {
            return None;
        }
        let advice = if causes.is_empty() {
            "The bound takes every VM to be on a host that is on, and here some were on hosts that booted or had crashed.".to_owned()
        } else {
            format!("The bound is for serving the whole workload, so the saving comes from {}.", listed(&causes))
        };
        let how_much = format!("{} by up to {}", metric.noun, amount(&UNSERVED, share));
        self.warn("below-bound", "The lower bound is beaten", (share, how_much), &advice)
    }
}
