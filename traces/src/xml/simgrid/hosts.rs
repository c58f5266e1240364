//! What `<host>` and `<cluster>` say of their machines.

use restow_sim::{HostSpec, PowerCurve};

use crate::error::Result;
use crate::xml::element::{Element, mhz};

pub(super) const MIB_PER_CORE: f64 = 4096.0;
const MAX_HOSTS: u64 = 10_000_000;

/// A host without a name, whether it has power figures, and how many of its properties mean nothing here.
pub(super) fn model(element: Element<'_>, memory_mib: Option<f64>) -> Result<(HostSpec, bool, u64)> {
    let cores = element
        .read("core", Some("1"), "a whole number above 0", |text| text.parse::<u32>().ok().filter(|&n| n > 0))?;
    let state = element.read("pstate", Some("0"), "a whole number", |text| text.parse::<usize>().ok())?;
    let mut host = HostSpec::new("", cores, memory_mib.unwrap_or(f64::from(cores) * MIB_PER_CORE));
    host.core_mhz = element
        .read("speed", None, "a speed such as 1Gf for its `pstate`", |text| mhz(text.split(',').nth(state)?))?;
    let mut curve = None;
    let mut older_curve = None;
    let mut off_w = None;
    let mut unused = 0;
    for child in element.children() {
        if child.tag() != "prop" {
            return Err(child.unsupported());
        }
        match child.need("id")? {
            "watt_per_state" => {
                let wanted = "watts as Idle:OneCore:AllCores for the host's `pstate`";
                let read = |text: &str| older_power(text.split(',').nth(state)?, cores);
                older_curve = Some(child.read("value", None, wanted, read)?);
            }
            "wattage_per_state" => {
                let wanted = "watts as Idle:Epsilon:AllCores for the host's `pstate`";
                curve = Some(child.read("value", None, wanted, |text| power(text.split(',').nth(state)?))?);
            }
            "wattage_off" | "watt_off" => {
                off_w = Some((child, child.read("value", None, "watts", |text| text.trim().parse().ok())?))
            }
            _ => unused += 1,
        }
    }
    let curve = curve.or(older_curve);
    let has_power = curve.is_some();
    host.power = curve.unwrap_or_default();
    if let Some((child, off_w)) = off_w {
        host.power = host.power.with_off_w(off_w).map_err(|error| child.error(error))?;
    }
    Ok((host, has_power, unused))
}

/// Idle:Epsilon:AllCores, or Idle:AllCores. Epsilon is the power under the least load above none.
fn power(text: &str) -> Option<PowerCurve> {
    let ([idle_w, epsilon_w, full_w] | [idle_w @ epsilon_w, full_w]) = watts(text)?[..] else { return None };
    curve(idle_w, epsilon_w, full_w)
}

/// Idle:OneCore:AllCores, or on one core Idle:AllCores.
fn older_power(text: &str, cores: u32) -> Option<PowerCurve> {
    match (&watts(text)?[..], cores) {
        (&[idle_w, full_w] | &[idle_w, _, full_w], 1) => curve(idle_w, full_w, full_w),
        (&[idle_w, one_core_w, full_w], _) => {
            curve(idle_w, one_core_w - (full_w - one_core_w) / f64::from(cores - 1), full_w)
        }
        _ => None,
    }
}

fn watts(text: &str) -> Option<Vec<f64>> {
    text.split(':').map(|part| part.trim().parse().ok()).collect()
}

fn curve(idle_w: f64, epsilon_w: f64, full_w: f64) -> Option<PowerCurve> {
    PowerCurve::from_keys(Some(PowerCurve::linear(epsilon_w, full_w).ok()?), Some(idle_w), None).ok()?
}

/// The numbers of a `radical`, as in `0-3,7`.
pub(super) fn numbers(text: &str) -> Option<Vec<u64>> {
    let mut all = Vec::new();
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let (first, last): (u64, u64) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
        last.checked_sub(first).filter(|&span| span < MAX_HOSTS - all.len() as u64)?;
        all.extend(first..=last);
    }
    Some(all)
}

/// The levels of a fat tree's `topo_parameters`, as in `2;4,4;1,2;1,2`.
pub(super) fn fat_tree_shape(text: &str) -> Option<Vec<[usize; 3]>> {
    let list = |part: &str| part.split(',').map(|number| number.trim().parse().ok()).collect::<Option<Vec<usize>>>();
    let [levels, children, parents, cables] = &text.split(';').map(list).collect::<Option<Vec<_>>>()?[..] else {
        return None;
    };
    let is_whole = [children, parents, cables].iter().all(|list| levels[..] == [list.len()]);
    is_whole.then(|| (0..levels[0]).map(|level| [children[level], parents[level], cables[level]]).collect())
}
