//! A list of machines to run on, such as the partition list of Garraghan's SEED.

use std::path::Path;

use crate::error::{Result, excerpt};
use crate::{Location, read_text};

/// Machines, each with its port or else 0. A line has a machine and optionally a port; SEED's third field, the port of
/// its clock, is not needed. Lines that start with `#` or `$` are comments.
pub fn read_worker_list(path: &Path) -> Result<Vec<(String, u16)>> {
    let (text, _) = read_text(path)?;
    let lines =
        text.lines().map(str::trim).zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with(['#', '$']));
    let machine_of = |(line, number): (&str, u64)| {
        let mut fields = line.split([',', ':', ';', ' ', '\t']).filter(|field| !field.is_empty());
        let (name, ports) = (fields.next(), fields.map(|port| port.parse().ok()).collect::<Option<Vec<u16>>>());
        let machine = name
            .zip(ports.filter(|ports| ports.len() <= 2))
            .map(|(name, ports)| (name.to_owned(), ports.first().copied().unwrap_or(0)));
        machine.ok_or_else(|| {
            Location::of(path).line(number).error(format_args!("{} is not a machine and its port", excerpt(line)))
        })
    };
    let machines: Vec<_> = lines.map(machine_of).collect::<Result<_>>()?;
    if machines.is_empty() { Err(Location::of(path).error("the file lists no machine")) } else { Ok(machines) }
}
