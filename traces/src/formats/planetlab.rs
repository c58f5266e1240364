//! PlanetLab as CloudSim ships it: a file for each VM, with a CPU percentage every five minutes.

use std::io::Read;

use restow_sim::VmSpec;

use super::{Format, Glimpse, Input};
use crate::assemble::{Assembly, Sample, VmRow};
use crate::error::{Result, excerpt};
use crate::files::{Member, decode_text};

pub(super) const FORMAT: Format = Format { name: "planetlab", recognises, reads, read };

const STEP_S: f64 = 300.0;
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Core speed and memory of CloudSim's four types, which take a quarter of the files each.
const VM_TYPES: [(f64, f64); 4] = [(2500.0, 870.0), (2000.0, 1740.0), (1000.0, 1740.0), (500.0, 613.0)];

fn recognises(file: &Glimpse) -> bool {
    file.lines().nth(1).is_some() && file.lines().take(12).all(|line| line.len() <= 3 && line.parse::<u8>().is_ok())
}

fn reads(file: &Glimpse) -> bool {
    let name = file.member.plain_name();
    recognises(file) || !(name.starts_with("readme") || name.starts_with("licen") || name.contains('.'))
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let files = input.members;
    if let Some(other) = files.iter().find(|file| file.folder() != files[0].folder()) {
        let (first, second) = (files[0].folder(), other.folder());
        return Err(input.root.error(format_args!(
            "there are several days here, in `{first}/` and `{second}/`; name the folder of one"
        )));
    }
    let days: Vec<Vec<f64>> = files.iter().map(percentages).collect::<Result<_>>()?;
    let longest = days.iter().map(Vec::len).max().unwrap_or(0);
    for (index, (file, percentages)) in files.iter().zip(&days).enumerate() {
        let (core_mhz, memory_mib) = VM_TYPES[index / files.len().div_ceil(VM_TYPES.len())];
        let mut spec = VmSpec::new(file.file_name().trim_end_matches(".gz"), 1.0, memory_mib);
        spec.core_mhz = Some(core_mhz);
        let end_s = (percentages.len() < longest).then_some(percentages.len() as f64 * STEP_S);
        trace.add_vm(VmRow { key: index as u64, start_s: Some(0.0), end_s, spec })?;
        for (step, percent) in percentages.iter().enumerate() {
            trace.add_sample(Sample::new(step as f64 * STEP_S, index as u64, percent / 100.0, None))?;
        }
        trace.samples_read += percentages.len() as u64;
        trace.notes.repairs(
            "short_files",
            end_s.is_some().into(),
            "files are shorter than the longest; their VMs end early",
        );
    }
    trace.cover(longest as f64 * STEP_S);
    trace.figures.insert("sum_of_percentages".into(), days.iter().flatten().sum());
    trace.notes.assume(
        "vm_types",
        files.len() as u64,
        "VMs have no size, and take CloudSim's four types in order of name",
    );
    Ok(())
}

fn percentages(file: &Member) -> Result<Vec<f64>> {
    let (at, mut bytes) = (&file.location, Vec::new());
    if file.open()?.take(MAX_FILE_BYTES).read_to_end(&mut bytes).map_err(|error| at.unreadable(error))? as u64
        == MAX_FILE_BYTES
    {
        return Err(at.error("the file is over the limit of 16 MiB for one VM's day"));
    }
    let (text, _) = decode_text(bytes).map_err(|error| at.unreadable(error))?;
    if text.trim().is_empty() {
        return Err(at.error("the file is empty"));
    }
    // A blank line within the file is refused, since skipping it would shift every later sample.
    let read = |(number, line): (u64, &str)| {
        let percent = line.trim().parse().ok().filter(|percent| (0.0..=100.0).contains(percent));
        percent
            .ok_or_else(|| at.line(number).error(format_args!("{} is not a percentage from 0 to 100", excerpt(line))))
    };
    (1..).zip(text.trim_end().lines()).map(read).collect()
}
