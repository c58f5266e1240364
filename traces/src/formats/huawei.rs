//! Huawei Cloud's Huawei-East-1: one table of requests to create and to delete VMs.

use std::collections::hash_map::Entry;

use restow_sim::VmSpec;
use rustc_hash::FxHashMap;

use super::{Format, Glimpse, Input};
use crate::Location;
use crate::assemble::{Assembly, Key, VmRow};
use crate::error::{Result, excerpt};
use crate::notes::{Assumption, Repair};
use crate::table::{self, Column, Kind, Row, required};

pub(super) const FORMAT: Format =
    Format { name: "huawei-east-1", recognises: is_table, reads: is_table, passes_over: &[], read };

const COLUMNS: [Column; 5] = [
    required("vmid", Kind::Text),
    required("cpu", Kind::Number),
    required("memory", Kind::Number),
    required("time", Kind::Time),
    required("type", Kind::Number),
];

const NEVER_CREATED: Repair = Repair("deletions_without_vm", "rows delete a VM that no row creates, and were dropped");
const NEVER_DELETED: Assumption = Assumption("vms_without_end", "VMs are never deleted, and run to the end");

fn is_table(file: &Glimpse) -> bool {
    let name = file.member.plain_name();
    COLUMNS.iter().all(|column| file.has_column(column.name))
        || name.starts_with("huawei") && [".csv", ".tsv", ".parquet"].iter().any(|ending| name.ends_with(ending))
}

/// The rows of one VM, which may come in either order.
#[derive(Default)]
struct Life {
    creation: Option<(Key, f64, VmSpec)>,
    deletion: Option<(f64, Location)>,
}

#[derive(Default)]
struct Lives {
    by_name: FxHashMap<Box<str>, usize>,
    all: Vec<Life>,
    creations: Key,
}

impl Lives {
    fn add(&mut self, row: &Row<'_>) -> Result<()> {
        let id = row.name(0)?;
        // pandas turns whole numbers into floats at the slightest cause.
        let name = id.strip_suffix(".0").unwrap_or(&id);
        let time_s = row.needed_number(3)?;
        let number = match self.by_name.entry(name.into()) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                self.all.push(Life::default());
                *new.insert(self.all.len() - 1)
            }
        };
        let life = &mut self.all[number];
        let twice = |what: &str| row.error(format_args!("VM {} is {what} a second time", excerpt(name)));
        match row.needed_number(4)? {
            0.0 if life.creation.is_some() => return Err(twice("created")),
            1.0 if life.deletion.is_some() => return Err(twice("deleted")),
            0.0 => {
                let spec = VmSpec::new(name, row.needed_number(1)?, 1024.0 * row.needed_number(2)?);
                spec.validate().map_err(|_| row.error("`cpu` must be above 0"))?;
                life.creation = Some((self.creations, time_s, spec));
                self.creations += 1;
            }
            1.0 => life.deletion = Some((time_s, row.location())),
            other => return Err(row.error(format_args!("`type` is {other}, and must be 0 to create or 1 to delete"))),
        }
        Ok(())
    }
}

fn read(input: &Input<'_>, trace: &mut Assembly) -> Result<()> {
    let mut lives = Lives::default();
    for file in input.members() {
        table::read(&file, &COLUMNS, &mut trace.notes, |row| lives.add(row))?;
    }
    for Life { creation, deletion } in lives.all {
        let Some((key, start_s, spec)) = creation else {
            if let Some((_, at)) = deletion {
                trace.notes.repair(&NEVER_CREATED, || at);
            }
            continue;
        };
        match &deletion {
            Some((end_s, at)) if *end_s < start_s => {
                return Err(
                    at.error(format_args!("VM {} is deleted before its creation at {start_s}", excerpt(&spec.name)))
                );
            }
            Some(_) => {}
            None => trace.notes.assumption(&NEVER_DELETED),
        }
        trace.add_request(VmRow { key, start_s: Some(start_s), end_s: deletion.map(|it| it.0), spec })?;
    }
    Ok(())
}
