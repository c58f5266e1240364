//! PlanetLab as CloudSim ships it: a file for each VM, with a CPU percentage every five minutes.

use std::io::Read;

use restow_sim::VmSpec;

use super::{Format, Glimpse, Input};
use crate::assemble::{Assembly, Sample, VmRow};
use crate::error::{Result, excerpt};
use crate::files::{Member, decode_text};

pub(super) const FORMAT: Format = Format { name: "planetlab", recognises, reads, passes_over: &[], read };

const STEP_S: f64 = 300.0;
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Core speed and memory of CloudSim's four types, which take a quarter of the files each.
const VM_TYPES: [(f64, f64); 4] = [(2500.0, 870.0), (2000.0, 1740.0), (1000.0, 1740.0), (500.0, 613.0)];

/// The number on a line, which may follow an index, and have a decimal comma or a sign for percent.
fn number_on(line: &str, has_index: bool) -> Option<f64> {
    let line = if has_index { line.split_once([',', ';', '\t'])?.1 } else { line };
    let cell = line.trim().trim_end_matches([',', ';']).trim_matches('"').trim_end_matches('%').trim_end();
    cell.parse().or_else(|_| cell.replace(',', ".").parse()).ok().filter(|number: &f64| number.is_finite())
}

/// Whether a first line is a header, and whether it shows an index. One that has a digit may be a damaged number.
fn header_of(line: &str) -> (bool, bool) {
    let has_index = line.trim_start_matches('"').starts_with([',', ';', '\t']);
    (
        has_index
            || line.contains(char::is_alphabetic)
                && !line.contains(|c: char| c.is_ascii_digit())
                && line.len() > 2
                && !line.eq_ignore_ascii_case("nan"),
        has_index,
    )
}

/// The first few numbers, with none for a line that has no percentage.
fn first_numbers(file: &Glimpse) -> Vec<Option<f64>> {
    let (has_header, has_index) = header_of(file.lines().next().unwrap_or_default());
    let lines = file.lines().skip(has_header.into()).take(12);
    lines.map(|line| number_on(line, has_index).filter(|percent| (0.0..256.0).contains(percent))).collect()
}

fn recognises(file: &Glimpse) -> bool {
    let numbers = first_numbers(file);
    numbers.len() > 1 && numbers.iter().all(Option::is_some)
}

fn reads(file: &Glimpse) -> bool {
    first_numbers(file).iter().take(2).any(Option::is_some) || !file.member.plain_name().contains('.')
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let files = &input.members();
    if let Some(other) = files.iter().find(|file| file.folder() != files[0].folder()) {
        let first = files[0].folder();
        let second = other.folder();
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
    let at = &file.location;
    let mut bytes = Vec::new();
    if file.open()?.take(MAX_FILE_BYTES).read_to_end(&mut bytes).map_err(|error| at.unreadable(error))? as u64
        == MAX_FILE_BYTES
    {
        return Err(at.error("the file is over the limit of 16 MiB for one VM's day"));
    }
    let (text, _) = decode_text(bytes).map_err(|error| at.unreadable(error))?;
    if text.trim().is_empty() {
        return Err(at.error("the file is empty"));
    }
    let (has_header, has_index) = header_of(text.lines().next().unwrap_or_default());
    // A blank line within the file is refused, since skipping it would shift every later sample.
    let read = |(number, line): (u64, &str)| {
        let percent = number_on(line, has_index).filter(|percent| (0.0..=100.0).contains(percent));
        percent
            .ok_or_else(|| at.line(number).error(format_args!("{} is not a percentage from 0 to 100", excerpt(line))))
    };
    (1..).zip(text.trim_end().lines()).skip(has_header.into()).map(read).collect()
}
