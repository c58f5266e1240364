//! restow's own format: a folder of CSV or Parquet tables whose columns are found by name.

mod actions;
mod hosts;
pub(crate) mod resources;
mod vms;

pub use actions::{ActionRow, read_actions};
pub use hosts::read_hosts;

use restow_sim::{Event, HostSpec};

use super::{Format, Input};
use crate::Location;
use crate::assemble::Assembly;
use crate::error::Result;
use crate::files::Member;
use crate::notes::Notes;

pub(super) const FORMAT: Format = Format {
    name: "plain",
    recognises: |file| is_main_table(&file.member),
    reads: |file| is_table(&file.member),
    passes_over: &[],
    read,
};

pub(crate) const TABLES: [&str; 5] = ["vms", "usage", "vm_events", "hosts", "host_events"];

fn table_of(member: &Member) -> Option<&'static str> {
    let name = member.plain_name();
    let (stem, ending) = name.rsplit_once('.')?;
    TABLES.into_iter().find(|&table| table == stem && ["csv", "tsv", "txt", "parquet"].contains(&ending))
}

pub(crate) fn is_table(member: &Member) -> bool {
    table_of(member).is_some()
}

pub(super) fn is_main_table(member: &Member) -> bool {
    matches!(table_of(member), Some("vms" | "usage"))
}

fn find<'a>(root: &Location, members: &'a [Member], table: &str) -> Result<Option<&'a Member>> {
    let mut files = members.iter().filter(|member| table_of(member) == Some(table));
    match (files.next(), files.next()) {
        (Some(one), Some(other)) => {
            Err(root.error(format_args!("both {} and {} are here; keep one `{table}` table", one.name, other.name)))
        }
        (one, _) => Ok(one),
    }
}

pub(crate) fn read_platform(
    root: &Location,
    tables: &[Member],
    notes: &mut Notes,
) -> Result<(Vec<HostSpec>, Vec<Event>)> {
    let mut hosts =
        find(root, tables, "hosts")?.map(|table| hosts::read_table(table, notes)).transpose()?.unwrap_or_default();
    let events =
        find(root, tables, "host_events")?.map(|table| hosts::read_events(table, &mut hosts, notes)).transpose()?;
    Ok((hosts, events.unwrap_or_default()))
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let members = &input.members();
    let needed = |table: &str| {
        let missing = || {
            input.root.error(format_args!("there is no {table}.csv or {table}.parquet; a plain trace is a folder with the tables `vms` and `usage`"))
        };
        find(&input.root, members, table)?.ok_or_else(missing)
    };
    (trace.hosts, trace.host_events) = read_platform(&input.root, members, &mut trace.notes)?;
    let vms = vms::read_vms(needed("vms")?, trace)?;
    vms::read_usage(needed("usage")?, &vms, trace)?;
    if let Some(table) = find(&input.root, members, "vm_events")? {
        vms::read_events(table, &vms, trace)?;
    }
    vms.check_clock_of_hosts(&input.root, trace)?;
    vms.note_serial_dates(trace);
    Ok(())
}
